// Package payload prepares requests as ranges of one file, so that sending one
// takes nothing but sendfile, and knows what a server must make of each.
package payload

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strconv"
)

const (
	// blockSize is the period of a large file's content. It keeps the prepared
	// file small, yet too large for a core's cache.
	blockSize = 32 << 20
	// httpChunkSize is curl's.
	httpChunkSize = 64 << 10
	smallSize     = 8 << 10
)

// Protocol is how a request carries its files.
type Protocol int

// The protocols.
const (
	Multipart Protocol = iota
	// Chunked is Multipart with Transfer-Encoding: chunked.
	Chunked
	Put
	// Tus is a creation and one PATCH.
	Tus
	// Page is a browser's GET, and the file is its answer.
	Page
	// Pieces is a form for each PieceSize of the file. The spans hold only the content.
	Pieces
)

// Shape describes a request.
type Shape struct {
	Protocol Protocol
	Data     Data
	// Size is that of each file.
	Size          int64
	Files, Fields int
	// Signed adds a bearer token. Mixed has Size vary from request to request.
	Signed, Mixed bool
}

// block returns what a file's content repeats.
func (s Shape) block() []byte { return s.Data.Generate(int(min(s.Size, blockSize))) }

// writeContent writes a file to a hash.
func (s Shape) writeContent(w io.Writer, block []byte) {
	for left := s.Size; left > 0; left -= blockSize {
		_, _ = w.Write(block[:min(left, blockSize)])
	}
}

// Sum identifies a file's content.
type Sum struct {
	Size   int64
	CRC32C uint32
}

// Span is a range of Request.File.
type Span struct{ Offset, Length int64 }

// Request is a prepared request.
type Request struct {
	Shape
	// File holds the Spans, which are sent in order. For Tus they start after
	// the request line of the PATCH.
	File  *os.File
	Spans []Span
	// Content is that of each file, and Wire that of all the spans.
	Content, Wire Sum
	// Small holds the bytes of the spans if they are so few that copying them
	// costs less than sendfile does.
	Small []byte
	// Mix holds the requests that take turns, if the Shape is Mixed.
	Mix []*Request

	digests map[bool]Digests
}

// Field returns the name and the value of a request's i-th field.
func Field(i int) (name, value string) {
	return "field" + strconv.Itoa(i), "value " + strconv.Itoa(i)
}

// Reader returns the bytes of the spans.
func (r *Request) Reader() io.Reader {
	readers := make([]io.Reader, len(r.Spans))
	for i, s := range r.Spans {
		readers[i] = io.NewSectionReader(r.File, s.Offset, s.Length)
	}
	return io.MultiReader(readers...)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Write adds p to the content.
func (s *Sum) Write(p []byte) (int, error) {
	s.Size, s.CRC32C = s.Size+int64(len(p)), crc32.Update(s.CRC32C, castagnoli, p)
	return len(p), nil
}

// String implements fmt.Stringer.
func (s Sum) String() string { return fmt.Sprintf("%d bytes with CRC32C %08x", s.Size, s.CRC32C) }

// Library keeps prepared requests in one file. It is not safe for concurrent use.
type Library struct {
	file     *os.File
	end      int64
	err      error
	requests map[Shape]*Request
	blocks   map[block]Span
}

type block struct {
	data    Data
	chunked bool
	size    int64
}

// NewLibrary creates the file at path. The caller removes it.
func NewLibrary(path string) (*Library, error) {
	file, err := os.Create(path)
	return &Library{file: file, requests: map[Shape]*Request{}, blocks: map[block]Span{}}, err
}

// Close ends the life of every request.
func (l *Library) Close() error { return l.file.Close() }

// Prepare returns the request of a shape.
func (l *Library) Prepare(shape Shape) (*Request, error) {
	if r := l.requests[shape]; r != nil {
		return r, nil
	}
	if shape.Mixed {
		return l.prepareMix(shape)
	}
	r, content := &Request{Shape: shape, File: l.file, digests: map[bool]Digests{}}, shape.block()
	shape.writeContent(&r.Content, content)
	l.write(r, content)
	_, err := io.Copy(&r.Wire, r.Reader())
	if err == nil && r.Wire.Size <= smallSize {
		r.Small, err = io.ReadAll(r.Reader())
	}
	// The sync keeps this file's writeback out of the measurements.
	if err := errors.Join(l.err, err, l.file.Sync()); err != nil {
		return nil, fmt.Errorf("preparing a request: %w", err)
	}
	l.requests[shape] = r
	return r, nil
}

func (l *Library) write(r *Request, content []byte) {
	if r.Protocol == Page {
		r.add(l.store([]byte(pageRequest), false))
		return
	}
	texts := r.texts()
	length := int64(r.Files) * r.Size
	for _, text := range texts {
		length += int64(len(text))
	}
	r.add(l.store([]byte(r.head(length)), false))
	chunked := r.Protocol == Chunked
	for _, text := range texts[:r.Files] {
		r.add(l.store([]byte(text), chunked))
		for left := r.Size; left > 0; left -= blockSize {
			r.add(l.block(r.Data, content[:min(left, blockSize)], chunked))
		}
	}
	r.add(l.store([]byte(texts[r.Files]), chunked))
	if chunked {
		r.add(l.store([]byte("0\r\n\r\n"), false))
	}
}

const pageRequest = "GET /page HTTP/1.1\r\nHost: 127.0.0.1\r\n" +
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0\r\n" +
	"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8\r\n" +
	"Accept-Language: en-US,en;q=0.5\r\nAccept-Encoding: gzip, deflate, br\r\nConnection: keep-alive\r\n" +
	"Cookie: sessionid=0123456789abcdef0123456789abcdef\r\nUpgrade-Insecure-Requests: 1\r\n\r\n"

func (s Shape) head(length int64) string {
	const host = "Host: 127.0.0.1\r\n"
	const post = "POST /upload HTTP/1.1\r\n" + host + "Content-Type: multipart/form-data; boundary=" + Boundary + "\r\n"
	end := fmt.Sprintf("Content-Length: %d\r\n\r\n", length)
	if s.Signed {
		end = authorization() + end
	}
	switch s.Protocol {
	case Chunked:
		return post + "Transfer-Encoding: chunked\r\n\r\n"
	case Put:
		return "PUT /upload/file.bin HTTP/1.1\r\n" + host + "Content-Type: application/octet-stream\r\n" + end
	case Pieces:
		return ""
	case Tus:
		return host + "Tus-Resumable: 1.0.0\r\nUpload-Offset: 0\r\nContent-Type: application/offset+octet-stream\r\n" + end
	}
	return post + end
}

// texts returns what stands before each file, and what follows the last.
func (s Shape) texts() []string {
	if s.Protocol == Put || s.Protocol == Tus || s.Protocol == Pieces {
		return make([]string, s.Files+1)
	}
	const part = "--" + Boundary + "\r\nContent-Disposition: form-data; name="
	var texts []string
	var text []byte
	for i := range s.Fields {
		name, value := Field(i)
		text = fmt.Appendf(text, part+"%q\r\n\r\n%s\r\n", name, value)
	}
	extension, mediaType := "bin", "application/octet-stream"
	if s.Data == Photo {
		extension, mediaType = "jpg", "image/jpeg"
	}
	for i := range s.Files {
		text = fmt.Appendf(text, part+"\"file\"; filename=\"file%d.%s\"\r\nContent-Type: %s\r\n\r\n", i, extension, mediaType)
		texts, text = append(texts, string(text)), []byte("\r\n")
	}
	return append(texts, string(text)+"--"+Boundary+"--\r\n")
}

// block stores content, and shares it between requests if it is large. A small
// request stays in one piece, for one system call.
func (l *Library) block(data Data, content []byte, chunked bool) Span {
	key := block{data, chunked, int64(len(content))}
	span, ok := l.blocks[key]
	if !ok || len(content) < 1<<20 {
		span = l.store(content, chunked)
		l.blocks[key] = span
	}
	return span
}

func (l *Library) store(p []byte, chunked bool) Span {
	if chunked {
		var encoded []byte
		for chunk := range slices.Chunk(p, httpChunkSize) {
			encoded = fmt.Appendf(encoded, "%x\r\n%s\r\n", len(chunk), chunk)
		}
		p = encoded
	}
	span := Span{l.end, int64(len(p))}
	if l.err == nil {
		_, l.err = l.file.Write(p)
	}
	l.end += span.Length
	return span
}

func (r *Request) add(s Span) {
	if n := len(r.Spans) - 1; n >= 0 && r.Spans[n].Offset+r.Spans[n].Length == s.Offset {
		r.Spans[n].Length += s.Length
	} else if s.Length > 0 {
		r.Spans = append(r.Spans, s)
	}
}
