package pieces

import (
	"net/url"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/app/internal/resume"
)

func FuzzDescriptions(f *testing.F) {
	f.Add("dzuuid=u&dzchunkindex=1&dzchunksize=4&dztotalfilesize=9&dztotalchunkcount=3", "bytes 0-3/9")
	f.Add("flowIdentifier=u&flowChunkNumber=2&flowChunkSize=4&flowTotalSize=9&flowTotalChunks=2", "bytes 0--1/0")
	f.Add("name=a&chunk=1&chunks=2&metadata={}", `{"files":[{"url":"/files/0123456789abcdef0123456789abcdef"}]}`)
	f.Fuzz(func(t *testing.T, query, text string) {
		values, _ := url.ParseQuery(query)
		described, _ := recognize(params{query: values})
		ranged, _ := recognizeRange(text, true)
		for _, p := range []*piece{described, ranged} {
			if p != nil && (p.At < 0 || p.Count > resume.MaxPieces || p.Count > 0 && p.At >= p.Count || p.Count == 0 && (p.Size < 0 || p.At+p.Size > p.Length)) {
				t.Errorf("the piece %+v lies outside its file", p)
			}
		}
		if described != nil && !described.isWhole() && refuse(params{query: values}) == nil {
			t.Error("a piece would pass for a file")
		}
		if _, path := readRevert([]byte(text)); path != "" && !strings.HasPrefix(path, "/files/") {
			t.Errorf("%q is no file's path", path)
		}
	})
}
