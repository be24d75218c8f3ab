package suite

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/sluice-gateway/sluice/bench/internal/load"
	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// verifier holds answers and stored files against what was sent.
type verifier struct {
	// A request must give this many files and fields.
	files, fields int
	// whole is set if a file is all of a request, headers too.
	whole bool
	work  servers.Work
	// described and checksummed say what an answer must hold.
	described, checksummed bool
	// page is set if the answer is the content.
	page bool
	// dir is where the files must appear, or "".
	dir    string
	seen   map[string]bool
	buffer []byte
}

func newVerifier(e entry, dir string, r *payload.Request) *verifier {
	v := &verifier{
		files: r.Files, fields: r.Fields, whole: e.server.Whole, work: e.workload.work, seen: map[string]bool{},
		described: !e.server.Silent && r.Protocol != payload.Tus, checksummed: e.result.CRC32C,
	}
	if e.workload.sink.IsApplication() { // which words the answers
		v.described, v.checksummed, v.page = true, e.workload.sink == servers.Relay, r.Protocol == payload.Page
	}
	if e.server.Whole {
		v.files, v.fields = 1, 0
	}
	if e.workload.sink.Keeps() {
		v.dir, v.buffer = dir, make([]byte, 256*kib)
	}
	return v
}

func (v *verifier) verify(answers []load.Answer) error {
	if len(answers) == 0 {
		return errors.New("no request was answered")
	}
	owed := map[payload.Sum]int{}
	for _, a := range answers {
		if owed[v.content(a.Request)] += v.files; !v.described {
			continue
		}
		if err := v.verifyAnswer(a); err != nil {
			return fmt.Errorf("wrong answer: %w", err)
		}
	}
	if v.dir == "" {
		return nil
	}
	return v.verifyFiles(len(answers)*v.files, owed)
}

// content returns that of each file of a request.
func (v *verifier) content(r *payload.Request) payload.Sum {
	if v.whole {
		return r.Wire
	}
	return r.Content
}

func (v *verifier) verifyAnswer(a load.Answer) error {
	body, content := a.Body, v.content(a.Request)
	if v.page {
		return verifyPage(body, content)
	}
	var answer struct {
		Fields map[string][]string
		Files  []struct {
			Size   int64
			CRC32C string
			payload.Digests
		}
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return fmt.Errorf("%w in %.200q", err, body)
	}
	if len(answer.Files) != v.files || len(answer.Fields) != v.fields {
		return fmt.Errorf("%d files and %d fields, not %d and %d", len(answer.Files), len(answer.Fields), v.files, v.fields)
	}
	crc := fmt.Sprintf("%08x", content.CRC32C)
	for _, f := range answer.Files {
		if f.Size != content.Size || v.checksummed && f.CRC32C != crc {
			return fmt.Errorf("%d bytes with CRC32C %q, not %v", f.Size, f.CRC32C, content)
		}
		if err := v.verifyDigests(f.Digests, a.Request); err != nil {
			return err
		}
	}
	for i := range v.fields {
		if name, value := payload.Field(i); !slices.Equal(answer.Fields[name], []string{value}) {
			return fmt.Errorf("%s is %q, not %q", name, answer.Fields[name], value)
		}
	}
	return nil
}

func (v *verifier) verifyDigests(got payload.Digests, r *payload.Request) error {
	if v.work != servers.Service && v.work != servers.Hashes {
		return nil
	}
	want, err := r.Digests(v.whole)
	if v.work == servers.Service {
		want.MD5 = ""
	}
	if err == nil && got != want {
		err = fmt.Errorf("the checksums %+v, not %+v", got, want)
	}
	return err
}

// verifyFiles reads every new file, and empties it to bound the scratch space.
// Removing it would slow down the server's next ones: see proc.SpreadDirectories.
func (v *verifier) verifyFiles(want int, owed map[payload.Sum]int) error {
	found := 0
	err := filepath.WalkDir(v.dir, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == ".sgwtmp": // versitygw's parts
			return fs.SkipDir
		case entry.IsDir() || v.seen[path] || isTusdRecord(path):
			return nil
		}
		found++
		v.seen[path] = true
		return v.verifyFile(path, owed)
	})
	if err == nil && found != want {
		err = fmt.Errorf("%d files were stored, not %d", found, want)
	}
	return err
}

func isTusdRecord(path string) bool {
	return strings.HasSuffix(path, ".info") || strings.Contains(filepath.Base(path), ".lock")
}

func (v *verifier) verifyFile(path string, owed map[payload.Sum]int) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	var content io.Reader = f
	if v.work == servers.Gzip {
		if content, err = gzip.NewReader(f); err != nil {
			return fmt.Errorf("wrong file: %w", err)
		}
	}
	var got payload.Sum
	if _, err := io.CopyBuffer(&got, struct{ io.Reader }{content}, v.buffer); err != nil {
		return err
	}
	if owed[got]--; owed[got] < 0 {
		return fmt.Errorf("wrong file: %s has %v, which no further request sent", filepath.Base(path), got)
	}
	return f.Truncate(0)
}
