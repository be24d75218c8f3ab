package upload

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// readMultipart reads a multipart/form-data body (RFC 7578), part by part.
func (p *parser) readMultipart() error {
	if err := p.checkBoundary(); err != nil {
		return p.explain(err)
	}
	p.splitter.Init(p.req.Body, p.req.Boundary, p.window)
	for {
		lines, err := p.splitter.NextPart(p.limits.MaxPartHeaderSize)
		if err != nil {
			return p.explain(err)
		}
		if err := p.readPart(string(lines)); err != nil {
			return err
		}
	}
}

func (p *parser) checkBoundary() error {
	boundary := p.req.Boundary
	if boundary == "" {
		// A POST with no body is an empty form, whatever its type says.
		if _, err := io.ReadFull(p.req.Body, make([]byte, 1)); err != nil {
			return err
		}
		return Errorf(400, "missing_boundary", "the Content-Type is multipart/form-data but has no boundary parameter; "+
			"do not set this header by hand, and the client will write it with its boundary")
	}
	if len(boundary) > split.MaxBoundary || strings.ContainsAny(boundary, "\r\n") {
		return Errorf(400, "invalid_boundary", "the boundary is longer than %d bytes or holds a line break", split.MaxBoundary)
	}
	return nil
}

// readPart reads one part as a file or as a field.
func (p *parser) readPart(lines string) error {
	header, err := parseHeader(lines)
	if err != nil {
		return err
	}
	disposition, err := parseDisposition(header.Get("Content-Disposition"))
	if err != nil {
		return err
	}
	part := Part{Header: header}
	part.setContentType(header.Get("Content-Type"))

	var src source = &p.splitter
	if d := newDecoder(header.Get("Content-Transfer-Encoding"), &p.splitter); d != nil {
		defer d.release()
		src = d
	}
	if !disposition.isFile {
		return p.readField(disposition.field, part.Charset, src)
	}
	if disposition.fileName == "" && p.splitter.Peek() == io.EOF { //nolint:errorlint // Peek returns io.EOF itself
		return p.fields.count() // a file input that was left blank
	}
	part.Field = p.fields.decodeName(disposition.field)
	part.Name = CleanName(p.fields.decodeName(disposition.fileName))
	length := int64(-1)
	if declared := header.Get("Content-Length"); declared != "" {
		if n, err := strconv.ParseUint(declared, 10, 63); err == nil {
			length = int64(n)
		}
	}
	return p.readFile(part, length, src)
}

func (p *parser) readField(name, charset string, src source) error {
	var value strings.Builder
	for {
		data, err := src.Next()
		if err != nil && err != io.EOF { //nolint:errorlint // sources return io.EOF itself
			return p.explain(err)
		}
		if !p.fields.fits(len(name) + value.Len() + len(data)) {
			return p.limits.fieldsTooLarge(fmt.Sprintf("; the part %.80q was read as a field because it has no file name", name))
		}
		if err != nil {
			// The name is cloned so that it does not keep its part's headers alive.
			return p.fields.add(strings.Clone(name), value.String(), charset)
		}
		value.Write(data)
	}
}

// explain turns an error of the splitter into one for the client, or into nil
// if it marks the proper end of the body.
func (p *parser) explain(err error) error {
	switch err { //nolint:errorlint // the splitter does not wrap its errors
	case io.EOF, split.ErrEmpty:
		return nil
	case split.ErrNoBoundary:
		where := "the body"
		if p.body.read > split.MaxFiller {
			where = "the first 1 MiB of the body"
		}
		return Errorf(400, "boundary_not_found", "the boundary %q of the Content-Type does not occur in %s; "+
			"a boundary line is two dashes and then the boundary", p.req.Boundary, where)
	case split.ErrUnclosed:
		return Errorf(400, "incomplete_body", "%v", err)
	case split.ErrHeaderSize:
		return p.limits.headerTooLarge()
	case split.ErrMisplaced, split.ErrEpilogue, split.ErrPadding, split.ErrLineEndings:
		return malformed("%v", err)
	}
	if e, ok := errors.AsType[*decodeError](err); ok {
		return malformed("a part is not valid %s, which its Content-Transfer-Encoding declares: %v", e.coding, e.err)
	}
	return err
}

func malformed(format string, args ...any) error {
	return Errorf(400, "malformed_body", format, args...)
}

// setContentType sets the part's type and parameters from a header's value.
func (part *Part) setContentType(value string) {
	mediaType, params := split.Value(toUTF8(value))
	// Applications put the type into headers of their own.
	if part.ContentType = mediaType; mediaType == "" || strings.ContainsFunc(mediaType, func(r rune) bool { return r < ' ' || r > '~' }) {
		part.ContentType = "application/octet-stream"
	}
	for name, value := range split.Params(params) {
		if part.Params == nil {
			part.Params = make(map[string]string, 1)
		} else if len(part.Params) >= maxParams {
			break
		}
		part.Params[name] = value
	}
	part.Charset = cmp.Or(part.Params["charset"], part.Charset)
}
