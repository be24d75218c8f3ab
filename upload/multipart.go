package upload

import (
	"errors"
	"io"
	"strings"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// maxNesting is how many multipart parts may lie within each other. Clients use
// one, and each costs a window.
const maxNesting = 4

// container is a multipart body, or a part that is one itself.
type container struct {
	*split.Splitter
	boundary string
	// isForm means multipart/form-data (RFC 7578), where every part has a name.
	isForm bool
	// field is the name of the part that the container is, if it has one.
	field string
	outer *container
	depth int
}

// buffered counts the bytes that have been read from the body but not handed on.
func (c *container) buffered() int {
	if c == nil {
		return 0
	}
	return c.Buffered() + c.outer.buffered()
}

func isContainer(mediaType string) bool {
	return mediaType == formData || mediaType == "multipart/mixed" || mediaType == "multipart/related"
}

const formData = "multipart/form-data"

// readMultipart reads a multipart body.
func (p *parser) readMultipart(mediaType string) error {
	if p.req.Boundary == "" {
		// A POST with no body is an empty form, whatever its type says.
		if _, err := io.ReadFull(p.req.Body, make([]byte, 1)); err != nil {
			return p.explain(err)
		}
		return Errorf(400, "missing_boundary", "the Content-Type is %s but has no boundary parameter; "+
			"do not set this header by hand, and the client will write it with its boundary", mediaType)
	}
	p.top = container{Splitter: &p.splitter, boundary: p.req.Boundary, isForm: mediaType == formData}
	return p.readParts(&p.top, p.req.Body)
}

// readNested reads a part that holds parts, as curl sends for several files in one field.
func (p *parser) readNested(outer *container, part *Part, field string) error {
	if outer.depth == maxNesting {
		e := Errorf(400, "nested_too_deep", "multipart parts are nested more than %d deep", maxNesting)
		e.Limit = maxNesting
		return e
	}
	if err := p.fields.count(); err != nil {
		return err
	}
	inner := new(split.Splitter)
	defer inner.Release()
	return p.readParts(&container{
		Splitter: inner, boundary: part.Params["boundary"], isForm: part.ContentType == formData,
		field: field, outer: outer, depth: outer.depth + 1,
	}, outer.Splitter)
}

func (p *parser) readParts(c *container, r io.Reader) error {
	if len(c.boundary) > split.MaxBoundary || strings.ContainsAny(c.boundary, "\r\n") {
		return Errorf(400, "invalid_boundary", "the boundary is longer than %d bytes or holds a line break", split.MaxBoundary)
	}
	c.Init(r, c.boundary, p.window)
	for {
		lines, err := c.NextPart(p.limits.MaxPartHeaderSize)
		if errors.Is(err, split.ErrNoBoundary) {
			return p.boundaryNotFound(c)
		} else if err != nil {
			return p.explain(err)
		}
		if err := p.readPart(c, string(lines)); err != nil {
			return err
		}
	}
}

func (p *parser) boundaryNotFound(c *container) error {
	where := "the body"
	if c.outer != nil {
		where = "the part that has this type"
	} else if p.content.read > split.MaxFiller {
		where = "the first 1 MiB of the body"
	}
	return Errorf(400, "boundary_not_found", "the boundary %q of the Content-Type does not occur in %s; "+
		"a boundary line is two dashes and then the boundary", c.boundary, where)
}

// explain turns an error of the splitter into one for the client, or into nil
// if it marks the proper end of the body.
func (p *parser) explain(err error) error {
	switch err { //nolint:errorlint // the splitter does not wrap its errors
	case io.EOF, split.ErrEmpty:
		return nil
	case split.ErrUnclosed:
		return Errorf(400, "incomplete_body", "%v", err)
	case split.ErrHeaderSize:
		return p.limits.headerTooLarge()
	case split.ErrMisplaced, split.ErrEpilogue, split.ErrPadding, split.ErrLineEndings,
		split.ErrStray, split.ErrStrayClose, split.ErrEarlyPart, split.ErrLatePart:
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
