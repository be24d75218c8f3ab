package download

import "testing"

func FuzzRange(f *testing.F) {
	f.Add("bytes=0-99999999999999999999", int64(10))
	f.Add("Bytes= -5,", int64(0))
	f.Add("gzip;q=0.5, *;q=0", int64(1))
	f.Fuzz(func(t *testing.T, header string, size int64) {
		if s, ok := parseRange(header, max(size, 0)); ok && s.length > 0 && (s.start < 0 || s.length > max(size, 0)-s.start) {
			t.Errorf("%+v lies outside the file", s)
		}
		if accepts(header+",gzip;q=0", "gzip") {
			t.Error("a coding that was ruled out is accepted")
		}
	})
}
