package upload

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sluice-gateway/sluice/upload/internal/split"
)

// defaultField holds the files that name no field, outside multipart/form-data.
const defaultField = "file"

// readPart reads one part as a file, as a field, or as more parts.
func (p *parser) readPart(c *container, lines string) error {
	header, err := parseHeader(lines)
	if err != nil {
		return err
	}
	d, err := parseDisposition(header, p.fields.charset())
	if err != nil {
		return err
	}
	if c.field != "" && (!c.isForm || !d.named) {
		d.field, d.named = c.field, true
	}
	part := Part{Header: header}
	part.setContentType(header.Get("Content-Type"))

	switch {
	case !d.hasFileName && isContainer(part.ContentType) && part.Params["boundary"] != "":
		return p.readNested(c, &part, d.field)
	case !d.named && !c.isForm:
		d.field = defaultField
	case !d.named && !d.hasFileName:
		return malformed(`a part has no name; each needs a header such as Content-Disposition: form-data; name="file"`)
	}

	var src source = c.Splitter
	if d := newDecoder(header.Get("Content-Transfer-Encoding"), c.Splitter); d != nil {
		defer d.release()
		src = d
	}
	empty := d.fileName == "" && c.Peek() == io.EOF //nolint:errorlint // Peek returns io.EOF itself
	if empty && d.hasFileName {
		if err := p.fields.count(); err != nil { // a file input that was left blank
			return err
		}
		return p.showField(&part, d.field, "")
	}
	held := 0
	if !d.hasFileName && d.named && (empty || !part.declaresFile(d.attached && !c.isForm)) {
		value, err := p.readValue(d.field, src)
		if err != nil {
			return err
		}
		if !isBinary(value, cmp.Or(part.Charset, p.fields.charset())) {
			// The name is cloned so that it does not keep its part's headers alive.
			if err := p.fields.add(strings.Clone(d.field), value, part.Charset); err != nil {
				return err
			}
			return p.showField(&part, d.field, value)
		}
		src, held = &heldSource{[]byte(value)}, len(value)
	}

	part.Field = decodeName(d.field, p.fields.charset())
	if d.fileName == "" {
		d.fileName = decodeWords(part.Params["name"]) // where mail has it
	}
	part.Name = CleanName(d.fileName)
	if fetcher := p.fetcher(&part); fetcher != nil {
		return p.readFetched(fetcher, part, src)
	}
	length := int64(-1)
	if declared := header.Get("Content-Length"); declared != "" {
		if n, err := strconv.ParseUint(declared, 10, 63); err == nil {
			length = int64(n)
		}
	}
	return p.readFile(part, length, held+c.buffered(), src)
}

// readValue reads the content of a field, within the limit.
func (p *parser) readValue(name string, src source) (string, error) {
	var value strings.Builder
	for {
		data, err := src.Next()
		if err != nil && err != io.EOF { //nolint:errorlint // sources return io.EOF itself
			return "", p.explain(err)
		}
		if !p.fields.fits(len(name) + value.Len() + len(data)) {
			return "", p.limits.fieldsTooLarge(fmt.Sprintf("; the part %.80q was read as a field because it has no file name", name))
		}
		if err != nil {
			return value.String(), nil
		}
		value.Write(data)
	}
}

// heldSource is content that was read as a field before it proved to be a file.
type heldSource struct{ data []byte }

func (s *heldSource) Next() (data []byte, err error) {
	if data, s.data = s.data, nil; data == nil {
		return nil, io.EOF
	}
	return data, nil
}

// declaresFile reports whether the headers of a part without a file name show it
// to be a file. Clients label fields with all manner of types, such as
// "plain/text" or "multipart/form-data", so only the types of files count.
func (part *Part) declaresFile(attached bool) bool {
	if attached || part.Header.Get("Content-Type") == "" {
		return attached
	}
	switch top, sub, _ := strings.Cut(part.ContentType, "/"); top {
	case "image", "audio", "video", "font", "model", "message":
		return true
	case "application":
		return sub == "octet-stream" || part.Charset == "" && !isTextType(part.ContentType)
	case "multipart":
		return part.Params["boundary"] != ""
	}
	return false
}

// isTextType reports whether a media type's content is text, and so has a charset.
func isTextType(mediaType string) bool {
	top, sub, _ := strings.Cut(mediaType, "/")
	switch strings.TrimPrefix(sub[strings.LastIndexByte(sub, '+')+1:], "x-") {
	case "json", "ndjson", "jsonl", "json-seq", "xml", "yaml", "toml", "javascript", "ecmascript", "graphql", "sql",
		"jwt", "www-form-urlencoded", "form-data", "text", "plain", "string":
		return true
	}
	return top == "text"
}

// isBinary reports whether no decoding could make text of a field's value. Such
// a value is kept as a file, since a field would garble it.
func isBinary(value, charset string) bool {
	if utf8.ValidString(value) || strings.HasPrefix(charsetName(charset), "utf-16") {
		return false
	}
	return strings.ContainsFunc(value, func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\n\v\f\r\x1a\x1b", r) })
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
