package sniff_test

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"
	"unicode/utf16"

	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
)

// This file makes files of the formats whose type shows late.

var le, be = binary.LittleEndian, binary.BigEndian

// padding pushes what follows it out of a file's first bytes.
var padding = ct.Random(6000)

type entry struct {
	name string
	data []byte
}

func entries(names ...string) (list []entry) {
	for _, name := range names {
		list = append(list, entry{name: name})
	}
	return list
}

type zipStyle int

const (
	sized    zipStyle = iota // as Office writes
	streamed                 // with sizes after the data, as Java does
	zip64
)

// zipOf stores the entries behind a thumbnail.
func zipOf(style zipStyle, list ...entry) []byte {
	return plainZip(style, append([]entry{{"docProps/thumbnail.jpeg", padding}}, list...)...)
}

func plainZip(style zipStyle, list ...entry) []byte {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for _, e := range list {
		size := uint64(len(e.data))
		h := &zip.FileHeader{Name: e.name, CRC32: crc32.ChecksumIEEE(e.data), CompressedSize64: size, UncompressedSize64: size}
		switch style {
		case streamed:
			h.Flags = 8
		case zip64:
			h.CompressedSize64, h.Extra = 1<<32-1, le.AppendUint64(le.AppendUint64([]byte{1, 0, 16, 0}, size), size)
		}
		f, _ := w.CreateRaw(h)
		f.Write(e.data)
	}
	w.Close()
	return b.Bytes()
}

func office(style zipStyle, mainPart string) []byte {
	return zipOf(style, entries(mainPart, "_rels/.rels", "[Content_Types].xml")...)
}

const noEntry = 1<<32 - 1

func oleEntry(name string, kind byte, right, child uint32) []byte {
	b := make([]byte, 128)
	le.PutUint16(b[64:], uint16(copy(b, wide(le, name))+2))
	b[66] = kind
	le.PutUint32(b[68:], noEntry)
	le.PutUint32(b[72:], right)
	le.PutUint32(b[76:], child)
	return b
}

// ole returns a compound file with a late directory in two sectors that lie
// apart. It embeds a workbook, which comes before the root's own stream.
func ole(class, stream string) []byte {
	header := make([]byte, 512)
	copy(header, "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
	copy(header[24:], "\x3e\x00\x03\x00\xfe\xff\x09\x00\x06\x00")
	le.PutUint32(header[48:], 11)
	root := oleEntry("Root Entry", 5, noEntry, 1)
	copy(root[80:], class)
	return slices.Concat(header, padding[:11*512],
		root, oleEntry("ObjectPool", 1, 3, 2), oleEntry("Workbook", 2, noEntry, noEntry), oleEntry("Data", 2, 5, noEntry),
		padding[:1024],
		oleEntry("", 0, noEntry, noEntry), oleEntry(stream, 2, noEntry, noEntry), make([]byte, 256))
}

const installerClass = "\x84\x10\x0c\x00\x00\x00\x00\x00\xc0\x00\x00\x00\x00\x00\x00\x46"

func box(kind string, content ...[]byte) []byte {
	all := slices.Concat(content...)
	return slices.Concat(be.AppendUint32(nil, uint32(len(all)+8)), []byte(kind), all)
}

// mp4 has its media, in a box with a 64-bit size, before its tracks.
func mp4(brand string, handlers ...string) []byte {
	var tracks []byte
	for _, h := range handlers {
		hdlr := box("hdlr", make([]byte, 8), []byte(h), make([]byte, 13))
		tracks = append(tracks, box("trak", box("tkhd", make([]byte, 84)), box("mdia", hdlr, box("minf", padding)))...)
	}
	media := slices.Concat([]byte("\x00\x00\x00\x01mdat"), be.AppendUint64(nil, uint64(len(padding)+16)), padding)
	return slices.Concat(box("ftyp", []byte(brand+"\x00\x00\x00\x00isom")), media, box("moov", box("mvhd", make([]byte, 100)), tracks))
}

func element(id string, content ...[]byte) []byte {
	all := slices.Concat(content...)
	return slices.Concat([]byte(id), be.AppendUint32(nil, 1<<28|uint32(len(all))), all)
}

// matroska leaves its segment's size open, as a recorder does. Track type 1 is video, and 2 audio.
func matroska(docType string, trackTypes ...byte) []byte {
	var tracks []byte
	for _, kind := range trackTypes {
		tracks = append(tracks, element("\xae", element("\x63\xa2", padding), element("\x83", []byte{kind}))...)
	}
	return slices.Concat(element("\x1a\x45\xdf\xa3", element("\x42\x82", []byte(docType))),
		[]byte("\x18\x53\x80\x67\xff"), element("\xec", padding), element("\x16\x54\xae\x6b", tracks), element("\x1f\x43\xb6\x75", padding))
}

func ogg(codecs ...string) (b []byte) {
	for _, codec := range codecs {
		b = slices.Concat(b, []byte("OggS\x00\x02"), make([]byte, 20), []byte{1, byte(len(codec) + 20)}, []byte(codec), make([]byte, 20))
	}
	return slices.Concat(b, []byte("OggS\x00\x00"), padding)
}

func apng() []byte {
	return slices.Concat([]byte("\x89PNG\r\n\x1a\n\x00\x00\x00\x0dIHDR"), make([]byte, 17), []byte("\x00\x00\x00\x08acTL"), padding)
}

func wide(order binary.AppendByteOrder, text string) (b []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return b
}

const (
	bom     = "\ufeff"
	drawing = `<svg xmlns="http://www.w3.org/2000/svg"><g/></svg>`
)

var longComment = "<!-- " + strings.Repeat("a licence -> of many words\n", 300) + "--->\n"
