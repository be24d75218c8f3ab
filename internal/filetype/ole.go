package filetype

import (
	"math"
	"slices"
	"strings"

	mt "github.com/sluice-gateway/sluice/internal/mediatype"
)

const (
	oleEntrySize  = 128
	oleMaxEntries = 4096

	// oleEncrypted stands for an Office Open XML file with a password, whose
	// member only its claim can tell.
	oleEncrypted = "encrypted"

	// officeClass is how the class ids of Office and the installer end.
	officeClass = "\x00\x00\x00\x00\xc0\x00\x00\x00\x00\x00\x00\x46"
)

var (
	oleMembers = []string{mt.DOCX, mt.XLSX, mt.PPTX, mt.DOC, mt.XLS, mt.PPT, mt.PUB, mt.VSD, mt.MSG, mt.MSI}

	// oleClasses holds class ids of the root.
	oleClasses = map[string]string{
		"\x84\x10\x0c\x00" + officeClass: mt.MSI,
		"\x86\x10\x0c\x00" + officeClass: mt.MSI, // a patch
		"\x82\x10\x0c\x00" + officeClass: mt.MSI, // a transform
		"\x0b\x0d\x02\x00" + officeClass: mt.MSG,
		"\x06\x09\x02\x00" + officeClass: mt.DOC,
		"\x20\x08\x02\x00" + officeClass: mt.XLS,
	}
	// oleNames holds names of the root's children, in lower case.
	oleNames = map[string]string{
		"worddocument": mt.DOC, "workbook": mt.XLS, "book": mt.XLS, "powerpoint document": mt.PPT, "quill": mt.PUB,
		"visiodocument": mt.VSD, "__properties_version1.0": mt.MSG, "__nameid_version1.0": mt.MSG, "encryptedpackage": oleEncrypted,
	}
)

// oleProbe reads the directory of a compound file. Only the root and its own
// children count, since a document can embed others.
//
// The table that chains the directory's sectors may have passed already, or be
// still to come. So the directory is taken to go on in the next sector that looks
// like one, which is how writers lay it out.
type oleProbe struct {
	probe
	claim      mt.Claim
	sectorSize int64
	entries    []oleEntry
	wanted     []uint32 // children of the root that have not come yet
}

type oleEntry struct {
	member      string
	left, right uint32
	visited     bool
}

func probeOLE(claim mt.Claim) *probe {
	o := &oleProbe{probe: probe{members: oleMembers}, claim: claim}
	o.read(0, 52, func(b []byte) {
		if shift := le.Uint16(b[30:]); shift == 9 || shift == 12 {
			o.sectorSize = 1 << shift
			o.read((int64(le.Uint32(b[48:]))+1)<<shift, oleEntrySize, o.root)
		}
	})
	return &o.probe
}

func (o *oleProbe) root(b []byte) {
	const rootStorage = 5
	if b[66] != rootStorage {
		return
	}
	if o.found = oleClasses[string(b[80:96])]; o.found == "" {
		o.entries, o.wanted = []oleEntry{{visited: true}}, []uint32{le.Uint32(b[76:])}
		o.read(o.pos, oleEntrySize, o.entry)
	}
}

func (o *oleProbe) entry(b []byte) {
	name, ok := oleName(b)
	if start := o.pos - oleEntrySize; !ok && start%o.sectorSize == 0 {
		o.read(start+o.sectorSize, oleEntrySize, o.entry)
		return
	}
	o.entries = append(o.entries, oleEntry{member: oleNames[name], left: le.Uint32(b[68:]), right: le.Uint32(b[72:])})
	switch member := o.visit(); {
	case member == oleEncrypted:
		for _, locked := range [...]string{mt.DOCX, mt.XLSX, mt.PPTX} {
			if o.claim.Says(locked) || mt.Admits([]string{o.claim.ByName()}, locked, o.claim) { // as .xlsm stands for XLSX
				o.found = locked
			}
		}
	case member != "":
		o.found = member
	case len(o.wanted) > 0 && len(o.entries) < oleMaxEntries:
		o.read(o.pos, oleEntrySize, o.entry)
	}
}

// visit walks the tree of the root's children as far as it has arrived, and
// returns the member that one of them stands for, or "".
func (o *oleProbe) visit() string {
	for i := 0; i < len(o.wanted); {
		id := o.wanted[i]
		if id >= uint32(len(o.entries)) && id < oleMaxEntries {
			i++
			continue
		}
		o.wanted = slices.Delete(o.wanted, i, i+1)
		if id >= oleMaxEntries || o.entries[id].visited {
			continue
		}
		e := &o.entries[id]
		if e.visited = true; e.member != "" {
			return e.member
		}
		o.wanted = append(o.wanted, e.left, e.right)
	}
	return ""
}

// oleName returns the name of a directory entry, and whether b is one.
func oleName(b []byte) (name string, ok bool) {
	size, kind, color := int(le.Uint16(b[64:])), b[66], b[67]
	if kind == 0 { // unused
		return "", le.Uint64(b[68:]) == math.MaxUint64
	}
	if kind != 1 && kind != 2 || color > 1 || size < 2 || size > 64 || size%2 != 0 || le.Uint16(b[size-2:]) != 0 {
		return "", false
	}
	return strings.ToLower(string(narrow(b[:size-2], 2, 0))), true
}
