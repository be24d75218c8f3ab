package upload

import (
	"cmp"
	"io"
	"net/url"
	"slices"
	"strings"
)

// fieldList gathers a form's fields within the limits, and decodes their text.
type fieldList struct {
	values *Values
	limits *Limits
	// encoding is the request's charset, and declared the _charset_ field's.
	encoding, declared string
	// pending holds, as sent, the fields that a later _charset_ would change.
	pending []rawField
	parts   int
	size    int64
}

type rawField struct {
	index                int
	name, value, charset string
}

// count counts a part against the limit on fields.
func (l *fieldList) count() error {
	if l.parts++; l.parts > l.limits.MaxFields {
		return l.limits.tooManyFields()
	}
	return nil
}

// fits reports whether a field of n bytes stays within the limit.
func (l *fieldList) fits(n int) bool { return l.size+int64(n) <= l.limits.MaxFieldsSize }

// add appends a field, whose own charset may be empty.
func (l *fieldList) add(name, value, charset string) error {
	if err := l.count(); err != nil {
		return err
	}
	l.size += int64(len(name) + len(value))
	raw := rawField{l.values.Len(), name, value, charset}
	l.values.fields = append(l.values.fields, field{})
	if l.values.index == nil && l.values.Len() >= indexFrom {
		l.values.index = new(fieldIndex)
	}
	if l.declared != "" {
		return l.decode(raw)
	}
	if name != "_charset_" {
		if !isPlainASCII(name) || !isPlainASCII(value) {
			l.pending = append(l.pending, raw)
		}
		return l.decode(raw)
	}
	// A browser sends _charset_ where the page has it, which may be last.
	if l.declared = strings.TrimSpace(value); l.declared != "" {
		l.values.fields = slices.Clone(l.values.fields) // handlers may hold the old ones
		if l.values.index != nil {
			l.values.index = new(fieldIndex)
		}
		for _, earlier := range l.pending {
			if err := l.decode(earlier); err != nil {
				return err
			}
		}
	}
	return l.decode(raw)
}

func (l *fieldList) decode(raw rawField) error {
	value, err := decodeText(raw.value, cmp.Or(raw.charset, l.charset()))
	l.values.fields[raw.index] = field{decodeName(raw.name, l.charset()), value}
	return err
}

// charset returns the form's charset as far as it is known, or "".
func (l *fieldList) charset() string { return cmp.Or(l.declared, l.encoding) }

// readURLEncoded reads an application/x-www-form-urlencoded body.
func (p *parser) readURLEncoded() error {
	// A byte takes at most three to encode, and a field two separators.
	const huge = 1 << 60
	most := 3*min(p.limits.MaxFieldsSize, huge) + 2*min(int64(p.limits.MaxFields), huge)
	var text strings.Builder
	p.splitter.InitWhole(p.req.Body, p.window)
	for {
		data, err := p.splitter.Next()
		if err == io.EOF { //nolint:errorlint // Next returns io.EOF itself
			break
		} else if err != nil {
			return err
		}
		if int64(text.Len()+len(data)) > most {
			return p.limits.fieldsTooLarge("")
		}
		text.Write(data)
	}
	for pair := range strings.SplitSeq(text.String(), "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name, value = unescapeQuery(name), unescapeQuery(value)
		if !p.fields.fits(len(name) + len(value)) {
			return p.limits.fieldsTooLarge("")
		}
		if err := p.fields.add(name, value, ""); err != nil {
			return err
		}
	}
	return nil
}

// unescapeQuery is url.QueryUnescape, except that a "%" that begins no escape
// stands for itself, as it does in browsers and in Django.
func unescapeQuery(s string) string {
	if text, err := url.QueryUnescape(s); err == nil {
		return text
	}
	isHex := func(i int) bool { return i < len(s) && strings.IndexByte("0123456789abcdefABCDEF", s[i]) >= 0 }
	var mended strings.Builder
	for i := range len(s) {
		mended.WriteByte(s[i])
		if s[i] == '%' && (!isHex(i+1) || !isHex(i+2)) {
			mended.WriteString("25")
		}
	}
	text, _ := url.QueryUnescape(mended.String()) // every escape is valid now
	return text
}
