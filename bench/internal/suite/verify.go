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

	"github.com/sluice-gateway/sluice/bench/internal/load"
	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// verifier holds answers and stored files against what was sent.
type verifier struct {
	// A request must give this many files with this content, and fields.
	files, fields int
	content       payload.Sum
	// described and checksummed say what an answer must hold.
	described, checksummed bool
	// dir is where the files must appear, or "".
	dir    string
	seen   map[string]bool
	buffer []byte
}

func newVerifier(e entry, dir string, r *payload.Request) *verifier {
	v := &verifier{
		files: r.Files, fields: r.Fields, content: r.Content, seen: map[string]bool{},
		described: !e.server.Silent && r.Protocol != payload.Tus, checksummed: e.result.CRC32C,
	}
	if e.server.Whole {
		v.files, v.fields, v.content = 1, 0, r.Wire
	}
	if e.workload.sink != servers.Discard {
		v.dir, v.buffer = dir, make([]byte, 256*kib)
	}
	return v
}

func (v *verifier) verify(answers []load.Answer) error {
	if len(answers) == 0 {
		return errors.New("no request was answered")
	}
	for _, a := range answers {
		if !v.described {
			break
		}
		if err := v.verifyAnswer(a.Body); err != nil {
			return fmt.Errorf("wrong answer: %w", err)
		}
	}
	if v.dir == "" {
		return nil
	}
	return v.verifyFiles(len(answers) * v.files)
}

func (v *verifier) verifyAnswer(body []byte) error {
	var answer struct {
		Fields map[string][]string
		Files  []struct {
			Size   int64
			CRC32C string
		}
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return fmt.Errorf("%w in %.200q", err, body)
	}
	if len(answer.Files) != v.files || len(answer.Fields) != v.fields {
		return fmt.Errorf("%d files and %d fields, not %d and %d", len(answer.Files), len(answer.Fields), v.files, v.fields)
	}
	crc := fmt.Sprintf("%08x", v.content.CRC32C)
	for _, f := range answer.Files {
		if f.Size != v.content.Size || v.checksummed && f.CRC32C != crc {
			return fmt.Errorf("%d bytes with CRC32C %q, not %v", f.Size, f.CRC32C, v.content)
		}
	}
	for i := range v.fields {
		if name, value := payload.Field(i); !slices.Equal(answer.Fields[name], []string{value}) {
			return fmt.Errorf("%s is %q, not %q", name, answer.Fields[name], value)
		}
	}
	return nil
}

// verifyFiles reads every new file, and empties it to bound the scratch space.
// Removing it would slow down the server's next ones: see proc.SpreadDirectories.
func (v *verifier) verifyFiles(want int) error {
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
		return v.verifyFile(path)
	})
	if err == nil && found != want {
		err = fmt.Errorf("%d files were stored, not %d", found, want)
	}
	return err
}

func isTusdRecord(path string) bool {
	return strings.HasSuffix(path, ".info") || strings.Contains(filepath.Base(path), ".lock")
}

func (v *verifier) verifyFile(path string) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	var got payload.Sum
	if _, err := io.CopyBuffer(&got, struct{ io.Reader }{f}, v.buffer); err != nil {
		return err
	}
	if got != v.content {
		return fmt.Errorf("wrong file: %s has %v, not %v", filepath.Base(path), got, v.content)
	}
	return f.Truncate(0)
}
