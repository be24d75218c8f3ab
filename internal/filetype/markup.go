package filetype

import (
	"bytes"

	"github.com/gabriel-vasile/mimetype"

	mt "github.com/sluice-gateway/sluice/internal/mediatype"
)

var markupMembers = []string{mt.SVG, mt.XML, mt.HTML, mt.XHTML}

// markupProbe finds the root element of markup, behind any comments and
// declarations, however long they are.
type markupProbe struct {
	probe
	signature string
	claim     mt.Claim
	declared  bool // as XML or SVG
}

func probeMarkup(signature string, claim mt.Claim) *probe {
	m := &markupProbe{probe: probe{members: markupMembers}, signature: signature, claim: claim}
	m.nextTag(nil)
	return &m.probe
}

func (m *markupProbe) nextTag([]byte) {
	m.find([]byte("<"), HeadSize, func(before []byte) {
		// Besides blanks, a byte order mark and the end of a DOCTYPE's subset may stand here.
		if len(bytes.TrimLeft(before, blanks+"\ufeff]>")) <= 1 {
			m.read(m.pos, 1, m.tag)
		}
	})
}

// tag is given the byte after a "<".
func (m *markupProbe) tag(b []byte) {
	first := b[0]
	if first != '!' {
		m.find([]byte(">"), HeadSize, func(rest []byte) {
			if first != '?' {
				m.root(append([]byte{first}, rest...))
				return
			}
			m.declared = m.declared || startsWith(rest, "xml")
			m.nextTag(nil)
		})
		return
	}
	m.read(m.pos, 2, func(b []byte) {
		if string(b) == "--" {
			m.find([]byte("-->"), 0, m.nextTag)
		} else {
			m.find([]byte(">"), 32, m.declaration)
		}
	})
}

// declaration is given a DOCTYPE or the like, without its first two letters.
func (m *markupProbe) declaration(b []byte) {
	b = bytes.ToLower(b)
	m.declared = m.declared || startsWith(b, "ctype svg")
	if !startsWith(b, "ctype html") || m.signature == mt.SVG {
		m.nextTag(nil)
	}
}

func (m *markupProbe) root(tag []byte) {
	name := tag
	if i := bytes.IndexAny(tag, blanks+"/>"); i >= 0 {
		name = tag[:i]
	}
	name = name[bytes.IndexByte(name, ':')+1:]
	switch {
	case string(name) == "svg":
		if m.declared || m.claim.Says(mt.SVG) || bytes.Contains(tag, []byte("http://www.w3.org/2000/svg")) {
			m.found = mt.SVG
		}
	case m.signature == mt.SVG:
		if bytes.EqualFold(name, []byte("html")) { // a page with a drawing in it
			m.found = mt.XHTML
		}
	case m.signature == mt.XML || len(name) == 0:
	case m.claim.ByName() == mt.HTML || m.claim.Declared == mt.HTML:
		m.found = mt.HTML
	case m.claim.Says(mt.XML) && !bytes.Contains(tag, []byte("http://www.w3.org/1999/xhtml")):
		// XML needs no declaration, but a tag by which browsers know HTML is still that.
		if !mimetype.Detect(append([]byte("<"), tag...)).Is(mt.HTML) {
			m.found = mt.XML
		}
	}
}
