package draft

import "testing"

func FuzzHeaders(f *testing.F) {
	f.Add("6", "?0", "", "5", "9", int64(4))
	f.Add("3", "", "?0;a=1", "0", "", int64(-1))
	f.Fuzz(func(t *testing.T, version, complete, incomplete, offset, length string, size int64) {
		h := map[string]string{versionHeader: version, "Upload-Complete": complete, "Upload-Incomplete": incomplete, "Upload-Offset": offset, "Upload-Length": length}
		w, err := read(func(name string) string { return h[name] })
		if w.more && w.last || item(complete) == "?0" && !w.more {
			t.Errorf("a part would pass for the whole: %+v", w)
		}
		if err != nil || w.offset < 0 {
			return
		}
		if total, err := w.fileLength(-1, size); err == nil && total != -1 && total < w.offset {
			t.Errorf("the length %d lies before the offset %d", total, w.offset)
		}
	})
}
