// Package manifest is for the application behind a Sluice gateway. It verifies
// forwarded requests and webhooks, and describes the stored files that they
// announce. It needs only the standard library.
package manifest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// FormField is the field of a forwarded form that holds its Manifest, as JSON.
const FormField = "sluice_manifest"

// KeepHeader is where the application's answer names the files that it keeps, on a
// route with keep_files: named. It holds their ids with commas between, "all" or "none".
const KeepHeader = "Sluice-Keep"

// maxBody bounds what is read of a request whose signature is not yet checked.
const maxBody = 64 << 20

// File describes a stored file.
type File struct {
	// ID is the file's unguessable name.
	ID string `json:"id"`
	// Field is the form field that the file was sent in.
	Field string `json:"field"`
	// Name is the client's name for the file. It is not a safe path.
	Name        string `json:"name"`
	Size        int64  `json:"size"`
	ContentType string `json:"content_type"`
	// The checksums are lower-case hex, and empty unless the route computes them.
	CRC32C string `json:"crc32c,omitempty"`
	SHA256 string `json:"sha256,omitempty"`
	MD5    string `json:"md5,omitempty"`
	// Encoding is gzip or zstd if the bytes under Key are compressed.
	Encoding string `json:"encoding,omitempty"`
	// URL is where the gateway serves the file.
	URL string `json:"url"`
	// Key is the file's path in the route's storage.
	Key string `json:"key"`
}

// Manifest describes the upload behind a forwarded request.
type Manifest struct {
	// Route is the path of the gateway's route, such as /upload.
	Route string `json:"route"`
	// Method and Path are those of the client's request, with its escapes and without
	// its query. They are set only if the route is a pattern or has keep_path. A
	// resumable upload to a plain path has POST and that path.
	Method string `json:"method,omitempty"`
	Path   string `json:"path,omitempty"`
	// Owner is who uploaded, or empty on a route without authentication.
	Owner string `json:"owner"`
	// RequestID names the request in the gateway's log.
	RequestID string `json:"request_id"`
	// Files are in the order sent.
	Files []File `json:"files"`
}

// Event is the body of a webhook.
type Event struct {
	// ID is the same each time that the event is delivered.
	ID string `json:"id"`
	// Created is when the upload ended.
	Created time.Time `json:"created"`
	Manifest
	// Fields holds the form's fields, each name's values in the order sent.
	Fields url.Values `json:"fields"`
}

// Verify checks that a gateway forwarded r, and returns its Manifest. A request
// is good if it was signed with any of the secrets, so that one can be replaced
// without a pause. Call it before anything else reads the body; afterwards the
// form can be read as usual.
func Verify(r *http.Request, secrets ...string) (*Manifest, error) {
	body, err := verifiedBody(r, Forwarded, secrets)
	if err != nil {
		return nil, err
	}
	// The field comes first. url.ParseQuery would refuse a form of many fields.
	first, _, _ := bytes.Cut(body, []byte("&"))
	text, err := url.QueryUnescape(strings.TrimPrefix(string(first), FormField+"="))
	if err != nil {
		return nil, fmt.Errorf("manifest: reading the field %s: %w", FormField, err)
	}
	return decode[Manifest]([]byte(text))
}

// VerifyWebhook checks that r is a gateway's webhook, signed with any of the
// secrets, and returns its Event.
func VerifyWebhook(r *http.Request, secrets ...string) (*Event, error) {
	body, err := verifiedBody(r, Webhook, secrets)
	if err != nil {
		return nil, err
	}
	return decode[Event](body)
}

func decode[T Manifest | Event](data []byte) (*T, error) {
	v := new(T)
	if err := json.Unmarshal(data, v); err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	return v, nil
}

// verifiedBody reads the body, puts it back for the next reader, and checks it.
func verifiedBody(r *http.Request, kind Kind, secrets []string) ([]byte, error) {
	header := r.Header.Get(SignatureHeader)
	if _, _, err := parseSignature(header); err != nil {
		return nil, err
	}
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = io.ReadAll(http.MaxBytesReader(nil, r.Body, maxBody)); err != nil {
			return nil, fmt.Errorf("manifest: reading the body: %w", err)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	if len(body) == 0 {
		return nil, fmt.Errorf("%w: the body is empty; verify before anything reads the form", ErrSignature)
	}
	return body, kind.Check(header, body, secrets...)
}
