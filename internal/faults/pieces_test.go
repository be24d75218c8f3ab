package faults

import (
	"crypto/rand"
	"fmt"
	"regexp"
)

// pieces is a file as an uploader in a browser sends it.
type pieces struct {
	owner, name, content, id string
	step, count              int
	// numbered pieces are WebUploader's, which give no offset. The others are Dropzone's.
	numbered bool
	// left holds the pieces that are not acknowledged, in the order in which they go.
	left []int
	// unanswered says that the first of them was sent.
	unanswered bool
}

// cut makes about count pieces of a file.
func cut(owner, name, content string, count int, numbered bool) *pieces {
	id := make([]byte, 16)
	_, _ = rand.Read(id)
	id[6] = id[6]&0x0f | 0x40
	p := &pieces{owner: owner, name: name, content: content, numbered: numbered, step: (len(content) + count - 1) / count}
	p.id = fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
	for ; p.count*p.step < len(content); p.count++ {
		p.left = append(p.left, p.count)
	}
	return p
}

func (p *pieces) done() bool { return len(p.left) == 0 }

// fields describe the next piece.
func (p *pieces) fields() string {
	i := p.left[0]
	if p.numbered {
		return fieldPart("chunk", i) + fieldPart("chunks", p.count) + fieldPart("id", "WU_FILE_0") + fieldPart("name", p.name) +
			fieldPart("size", len(p.content)) + fieldPart("sluice_id", p.id)
	}
	return fieldPart("dzuuid", p.id) + fieldPart("dzchunkindex", i) + fieldPart("dztotalchunkcount", p.count) +
		fieldPart("dzchunksize", p.step) + fieldPart("dztotalfilesize", len(p.content))
}

// next returns the form with the next piece, and status that of its answer.
func (p *pieces) next() string {
	at := p.left[0] * p.step
	return p.fields() + filePart(p.name, p.content[at:min(at+p.step, len(p.content))]) + formEnd
}

func (p *pieces) status() int {
	if len(p.left) == 1 {
		return 201
	}
	return 200
}

func (n *node) sendPiece(p *pieces) *reply {
	n.t.Helper()
	r := n.do("POST", "/upload", p.next(), formType, as(p.owner)).want(p.status())
	p.left, p.unanswered = p.left[1:], false
	return r
}

// finishPieces sends only the pieces that were never acknowledged.
func (n *node) finishPieces(p *pieces) storedFile {
	n.t.Helper()
	for len(p.left) > 1 {
		n.sendPiece(p)
	}
	return n.sendPiece(p).files()[0]
}

// hasNoURL matches the state of a file in pieces, and of a piece that waits aside.
// Nobody can delete these uploads, and they stay until they expire.
var hasNoURL = regexp.MustCompile(`"(ledger|of)":`).Match

var hasEnded = regexp.MustCompile(`"(done|refusal)":`).Match

// others are uploads of ann's that are half done, with no request running: two in
// pieces, and one by the IETF's protocol.
type others struct {
	*node
	content string
	files   []*pieces
	draft   string
}

func (n *node) beginOthers(content string) *others {
	n.t.Helper()
	o := &others{node: n, content: content, files: []*pieces{cut("ann", "a", content, 2, false), cut("ann", "b", content, 2, true)}}
	for _, p := range o.files {
		n.sendPiece(p)
	}
	o.draft = n.do("PUT", "/upload/c", content[:len(content)/2], as("ann"), draftOn, draftMore,
		fmt.Sprint("Upload-Length: ", len(content))).want(201).Header.Get("Location")
	return o
}

// wantRefused sends the rest of each, at once.
func (o *others) wantRefused(status int) {
	o.t.Helper()
	half := len(o.content) / 2
	wires := []*wire{o.dial().send(whole("PATCH "+o.draft, o.content[half:], as("ann"), draftOn, draftType, draftLast, fmt.Sprint("Upload-Offset: ", half)))}
	for _, p := range o.files {
		wires = append(wires, o.dial().send(whole("POST /upload", p.next(), as("ann"), formType)))
	}
	for _, w := range wires {
		w.reply().want(status)
	}
}

// finish completes, checks and deletes them.
func (o *others) finish() {
	o.t.Helper()
	for _, p := range o.files {
		o.collect(o.finishPieces(p).URL, o.content)
	}
	if r := o.do("HEAD", o.draft, "", as("ann"), draftOn).want(204); r.Header.Get("Upload-Complete") != "?1" {
		offset := r.number("Upload-Offset")
		o.do("PATCH", o.draft, o.content[offset:], as("ann"), draftOn, draftType, draftLast, fmt.Sprint("Upload-Offset: ", offset)).want(201)
	}
	o.collect(o.draft, o.content)
}
