package payload

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
)

func TestNetHTTPReadsWhatIsPromised(t *testing.T) {
	library, err := NewLibrary(filepath.Join(t.TempDir(), "requests"))
	if err != nil {
		t.Fatal(err)
	}
	defer library.Close()
	for _, shape := range []Shape{
		{Data: Random, Files: 1, Size: 4096},
		{Data: CSV, Files: 3, Size: 1 << 20, Fields: 2},
		{Data: NearMiss, Files: 2, Size: 100_001},
		{Data: CSV, Files: 2, Size: 1 << 20, Protocol: Chunked},
		{Data: Random, Files: 1, Size: blockSize + 5, Protocol: Put},
		{Data: CSV, Files: 1, Size: 1 << 20, Protocol: Tus},
	} {
		prepared, err := library.Prepare(shape)
		if err != nil {
			t.Fatal(err)
		}
		wire := prepared.Reader()
		if shape.Protocol == Tus {
			wire = io.MultiReader(strings.NewReader("PATCH /tus/x HTTP/1.1\r\n"), wire)
		}
		reader := bufio.NewReader(wire)
		request, err := http.ReadRequest(reader)
		if err != nil {
			t.Fatal(shape, err)
		}
		files, fields := readBody(t, request)
		if len(files) != shape.Files || fields != shape.Fields {
			t.Errorf("%+v: %d files and %d fields", shape, len(files), fields)
		}
		for _, got := range files {
			if got != prepared.Content || got.Size != shape.Size {
				t.Errorf("%+v: a file has %v, not %v", shape, got, prepared.Content)
			}
		}
		if _, err := io.Copy(io.Discard, request.Body); err != nil {
			t.Errorf("%+v: %v", shape, err)
		}
		if rest, _ := io.ReadAll(reader); len(rest) > 0 {
			t.Errorf("%+v: %q follows the request", shape, rest)
		}
	}
}

func readBody(t *testing.T, request *http.Request) (files []Sum, fields int) {
	t.Helper()
	sum := func(r io.Reader) (s Sum) {
		if _, err := io.Copy(&s, r); err != nil {
			t.Fatal(err)
		}
		return s
	}
	form, err := request.MultipartReader()
	if err != nil {
		return []Sum{sum(request.Body)}, 0
	}
	for part, err := form.NextPart(); err == nil; part, err = form.NextPart() {
		if part.FileName() == "" {
			fields++
		} else {
			files = append(files, sum(part))
		}
	}
	return files, fields
}

func TestNearMissesNeverHit(t *testing.T) {
	data := NearMiss.Generate(1 << 20)
	if starts := bytes.Count(data, []byte("\r\n--")); starts < 20_000 || bytes.Contains(data, []byte(Boundary)) {
		t.Errorf("%d starts of a delimiter, or a whole one", starts)
	}
}
