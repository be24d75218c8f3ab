package upload

import "io"

// Request is the part of an HTTP request that Parse needs.
type Request struct {
	// Body is read to its end, unless parsing fails or drops the connection.
	// Nil is an empty body. A *bytes.Buffer is parsed in place, so a handler
	// that changes a chunk changes the buffer's bytes.
	Body io.Reader
	// ContentType is the value of the Content-Type header.
	ContentType string
	// ContentLength is the declared length of Body. Zero or less means unknown.
	// A body that ends before it is an error.
	ContentLength int64
	// ContentEncoding is the value of the Content-Encoding header. Parse decodes
	// gzip, deflate and zstd, and holds every limit against the decoded bytes.
	ContentEncoding string
	// Encoding is the charset of text that declares none. Default: UTF-8.
	Encoding string
	// Header returns a request header, for handlers. Parse replaces nil with a
	// function that knows no header.
	Header func(name string) string
	// Trailer returns a field of the trailer that follows a chunked body. It is
	// valid once the body has ended. Parse replaces nil as it does for Header.
	Trailer func(name string) string
	// Values are fields that came apart from the body, such as the metadata of a
	// resumable upload. The form begins with them.
	Values Values
	// Boundary is set by Parse, for handlers, from a multipart ContentType.
	Boundary string
	// IsFile is set by ParseFile, for handlers: the body is one file, not a form.
	IsFile bool
}

// Defaults of Options.
const (
	DefaultChunkSize  = 64 << 10
	DefaultWindowSize = 512 << 10
)

// Options says how a request is parsed.
type Options struct {
	// Handlers is the chain, in order. A file is an error without one;
	// handlers.Default gives Django's.
	Handlers []Handler
	// Limits bound the request.
	Limits Limits
	// ChunkSize is used when no handler votes. Default: DefaultChunkSize.
	ChunkSize int
	// WindowSize is the most that one read asks for. Windows start small and
	// grow towards it while reads fill them. Default: DefaultWindowSize.
	WindowSize int
	// DeferCommit leaves Form.Commit to the caller, who can then inspect the
	// whole form before anything is published.
	DeferCommit bool
	// PoisonChunks overwrites each chunk after the call that received it, so
	// that a handler that keeps one is found out. It is slow: use it in tests.
	PoisonChunks bool
}
