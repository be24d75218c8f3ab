package filetype

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/gabriel-vasile/mimetype"

	mt "github.com/sluice-gateway/sluice/internal/mediatype"
)

const blanks = " \t\r\n\f"

func isText(m *mimetype.MIME) bool {
	for ; m != nil; m = m.Parent() {
		if mt.Bare(m.String()) == mt.Plain {
			return true
		}
	}
	return false
}

// detectText returns the type of a file whose signature is text, or none. For
// markup it also returns a probe, which has not been given the head yet.
func detectText(head []byte, signature string, claim mt.Claim) (string, *probe) {
	text, wide, ok := decode(head, signature, claim)
	if !ok || len(head) == 0 {
		return signature, nil
	}
	found := signature
	if signature == mt.Binary || signature == mt.Plain && len(text) != len(head) {
		found = redetect(text, len(head) >= HeadSize)
	}
	if signature == mt.Binary && (found != mt.Plain && found != mt.CSV && found != mt.TSV || activeType(text) != "") {
		return signature, nil
	}
	found = textMember(text, found, signature, claim)
	if !startsWith(bytes.TrimLeft(text, blanks), "<") || !slices.Contains([]string{mt.Plain, mt.HTML, mt.XML, mt.SVG}, found) {
		return found, nil
	}
	p := probeMarkup(found, claim)
	if wide { // only the head is decoded, so the probe ends with it
		p.write(text)
		p.next = nil
	}
	return found, p
}

// decode returns the head without a byte order mark and with one byte for each
// character of ASCII, or false if it is not text.
func decode(head []byte, signature string, claim mt.Claim) (text []byte, wide, ok bool) {
	switch {
	case startsWith(head, "\xef\xbb\xbf"):
		text = head[3:]
	case startsWith(head, "\xff\xfe\x00\x00"):
		text, wide = narrow(head[4:], 4, 0), true
	case startsWith(head, "\x00\x00\xfe\xff"):
		text, wide = narrow(head[4:], 4, 3), true
	case startsWith(head, "\xff\xfe"):
		text, wide = narrow(head[2:], 2, 0), true
	case startsWith(head, "\xfe\xff"):
		text, wide = narrow(head[2:], 2, 1), true
	case signature != mt.Binary:
		return head, false, true
	case len(head) < 2 || !claim.Says(mt.Plain) && !claim.Says(mt.CSV) && !claim.Says(mt.TSV):
		return nil, false, false
	case (head[0] == 0) != (head[1] == 0): // UTF-16 without a mark, if it is mostly ASCII
		text, wide = narrow(head, 2, bytes.IndexFunc(head, func(r rune) bool { return r != 0 })), true
		if bytes.Count(text, []byte{notASCII}) > len(text)/2 {
			return nil, false, false
		}
	default:
		text = head
	}
	return text, wide, !slices.ContainsFunc(text, func(c byte) bool { return c < ' ' && !isTextControl(c) })
}

// isTextControl also takes the separators and the end mark that old programs write.
func isTextControl(c byte) bool { return c >= '\t' && c <= '\r' || c >= 0x1a && c < ' ' }

const notASCII = '~'

// narrow turns each unit of UTF-16 or UTF-32 into a byte. low is the place of a
// unit's lowest byte.
func narrow(b []byte, width, low int) []byte {
	text := make([]byte, 0, len(b)/width)
	for ; len(b) >= width; b = b[width:] {
		c := b[low]
		for i, other := range b[:width] {
			if other >= 0x80 || i != low && other != 0 {
				c = notASCII
			}
		}
		text = append(text, c)
	}
	return text
}

// redetect returns the type of decoded text, which the detector cannot read as it was sent.
func redetect(text []byte, cut bool) string {
	if cut { // the detector forgives a broken end only in a full head
		if startsWith(bytes.TrimLeft(text, blanks), "{", "[") {
			text = append(bytes.Repeat([]byte(" "), HeadSize-len(text)), text...)
		} else if i := bytes.LastIndexByte(text, '\n'); i > 0 {
			text = text[:i+1]
		}
	}
	if m := mimetype.Detect(text); isText(m) {
		return mt.Bare(m.String())
	}
	return mt.Plain
}

// runnable holds the types that a few commas do not turn into a table.
var runnable = []string{
	mt.HTML, mt.Shell, "text/javascript", "text/x-python", "text/x-ruby", "text/x-perl", "text/x-php", "text/x-lua",
}

// textMember chooses between plain text and a table. Any text is a table of one
// column, so the claim decides, unless the text is markup or a script.
func textMember(text []byte, found, signature string, claim mt.Claim) string {
	name := claim.ByName()
	if found == mt.Mail && name == mt.Plain && !bytes.Contains(bytes.ToLower(text), []byte("content-type:")) {
		return mt.Plain // a memo
	}
	if found != mt.Plain && found != mt.CSV && found != mt.TSV {
		return found
	}
	if active := activeType(text); active != "" {
		if found != mt.Plain && signature != mt.Plain { // its commas do not make it a table
			return active
		}
		return mt.Plain
	}
	if found == mt.Plain && (claim.Says(mt.CSV) || claim.Says(mt.TSV)) && hasTagLine(text) {
		return mt.Plain
	}
	claims := func(table string) bool { return name == table || (name == "" || name == mt.Plain) && claim.Says(table) }
	switch {
	case claims(mt.CSV) && signature != mt.TSV:
		return mt.CSV
	case claims(mt.TSV) && signature != mt.CSV:
		return mt.TSV
	case signature == mt.CSV && claims(mt.TSV), signature == mt.TSV && claims(mt.CSV):
		return found
	case signature != mt.Plain && slices.Contains(runnable, name):
		return name
	case name != "" && name != mt.Plain && (signature == mt.Plain || mt.Admits([]string{name}, mt.Plain, claim)):
		return mt.Plain // Markdown or code
	case found == mt.CSV && isProse(text) && (claim.Says(mt.Plain) || signature == mt.Plain):
		return mt.Plain
	}
	return found
}

// isProse reports whether every comma is followed by a blank, as in sentences.
func isProse(text []byte) bool {
	text = bytes.TrimSuffix(text, []byte(","))
	count := func(s string) int { return bytes.Count(text, []byte(s)) }
	return count(",") == count(", ")+count(",\n")+count(",\r")
}

// tagStart leaves out a bare <NAME>, which is also how some tables name their columns.
var tagStart = regexp.MustCompile(`^<([!?%]|[A-Za-z][\w:.-]*([\s/]|>\s*<))`)

// hasTagLine reports whether a line starts with a tag outside a quoted cell, as
// in a page or a template that begins with other text.
func hasTagLine(text []byte) bool {
	quotes := 0
	for line := range bytes.Lines(text) {
		if line := bytes.TrimLeft(line, blanks); quotes%2 == 0 && startsWith(line, "<") && activeType(line) != "" {
			return true
		}
		quotes += bytes.Count(line, []byte(`"`))
	}
	return false
}

// activeType returns a type for text that starts as markup or a script does, or "".
func activeType(text []byte) string {
	text = bytes.TrimLeft(text, blanks)
	switch {
	case startsWith(text, "#!"), len(text) > 5 && bytes.EqualFold(text[:5], []byte("@echo")):
		return mt.Shell
	case startsWith(text, "<") && (tagStart.Match(text) || bytes.Contains(text, []byte("</"))):
		return mt.HTML
	}
	return ""
}
