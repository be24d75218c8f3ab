package resumable

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

// These are on users' disks. Add to them, and never change one.
func TestStoredFormat(t *testing.T) {
	expires := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	for stored, want := range map[string]state{
		`{"version":1,"length":-1,"concat":"partial","crc32c":0,"expires":"2026-01-02T03:04:05Z"}`: {
			Version: 1, Length: -1, Concat: "partial", Expires: expires,
		},
		`{"version":1,"length":2,"concat":"partial","crc32c":7,"expires":"2026-01-02T03:04:05Z","done":true,"into":"ab"}`: {
			Version: 1, Length: 2, Concat: "partial", CRC32C: 7, Expires: expires, Done: true, Into: "ab",
		},
		`{"version":1,"route":"/upload","owner":"ann","length":5,"metadata":"filename YQ==","crc32c":2591144780,` +
			`"expires":"2026-01-02T03:04:05Z","file":{"attempt":"0f","key":"a/b","confirmed":true,"detected_type":"text/plain"},"done":true}`: {
			Version: 1, Route: "/upload", Owner: "ann", Length: 5, Metadata: "filename YQ==", CRC32C: 0x9a71bb4c, Expires: expires,
			File: &publication{Attempt: "0f", Key: "a/b", Confirmed: true, DetectedType: "text/plain"}, Done: true,
		},
		`{"version":1,"length":5,"crc32c":0,"expires":"2026-01-02T03:04:05Z","refusal":{"status":415,"code":"c","detail":"d"}}`: {
			Version: 1, Length: 5, Expires: expires, Refusal: &refusal{Status: 415, Code: "c", Detail: "d"},
		},
	} {
		if got, err := decodeState([]byte(stored)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nreads as %+v, %v", stored, got, err)
		}
		if got := string(want.encode()); got != stored {
			t.Errorf("%s\nis written as\n%s", stored, got)
		}
	}
	if _, err := decodeState([]byte(`{"version":2}`)); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a later format: %v", err)
	}
}
