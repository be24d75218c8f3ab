package sniff_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/filetype"
	mt "github.com/sluice-gateway/sluice/internal/mediatype"
)

func FuzzZip(f *testing.F)      { fuzzFamily(f, mt.Zip, mt.DOCX, mt.XLSX, mt.ODS, mt.APK) }
func FuzzOLE(f *testing.F)      { fuzzFamily(f, mt.OLE, mt.DOC, mt.MSI) }
func FuzzMP4(f *testing.F)      { fuzzFamily(f, mt.MP4, mt.MP4Audio, mt.HEIC) }
func FuzzMatroska(f *testing.F) { fuzzFamily(f, mt.WebM, mt.WebMAudio) }
func FuzzOgg(f *testing.F)      { fuzzFamily(f, mt.OggAudio, mt.OggVideo) }
func FuzzText(f *testing.F)     { fuzzFamily(f, mt.Plain, mt.CSV, mt.SVG, mt.HTML, mt.XML) }

// fuzzFamily starts from the samples of some types. The result must not depend on
// how a file is cut, and must be one that the first bytes announced, since a file
// is refused early by those.
func fuzzFamily(f *testing.F, types ...string) {
	for _, s := range samples() {
		if name, _, _ := strings.Cut(s.name, " "); slices.Contains(types, s.want) {
			f.Add(s.data, name, uint8(0))
			f.Add(s.data, name, uint8(6))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, name string, cut uint8) {
		before := bytes.Clone(data)
		head := data[:min(len(data), filetype.HeadSize)]
		whole, pieces := filetype.Detect(head, mt.Claim{Name: name}, true), filetype.Detect(head, mt.Claim{Name: name}, true)
		announced := append([]string{whole.Type()}, whole.Candidates()...)
		whole.Write(data[len(head):])
		for piece := range slices.Chunk(data[len(head):], int(cut)+1) {
			pieces.Write(piece)
		}
		if whole.Content() != pieces.Content() || whole.Settled() != pieces.Settled() || !slices.Contains(announced, whole.Type()) {
			t.Errorf("%s when whole, %s in pieces; announced %v", whole.Content(), pieces.Content(), announced)
		}
		if !bytes.Equal(data, before) {
			t.Error("the bytes were changed")
		}
	})
}
