package suite

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/bench/internal/load"
	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/proc"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// fault is what a server does wrong with one file.
type fault struct {
	name  string
	spoil func(content []byte) []byte
	// status replaces the 201, and lose leaves the file out.
	status int
	lose   bool
}

// faultyServer spoils its third file. With a directory its answers are always
// right, so that only the files give it away.
func faultyServer(t *testing.T, f fault, dir string) string {
	var serial atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		form, _ := r.MultipartReader()
		status, files := http.StatusCreated, []map[string]any{}
		for part, err := form.NextPart(); err == nil; part, err = form.NextPart() {
			content, _ := io.ReadAll(part)
			var sum payload.Sum
			sum.Write(content)
			n, now := serial.Add(1), fault{}
			if n == 3 {
				now = f
			}
			if now.spoil != nil {
				if content = now.spoil(content); dir == "" {
					sum = payload.Sum{}
					sum.Write(content)
				}
			}
			if dir != "" && !now.lose {
				os.WriteFile(filepath.Join(dir, fmt.Sprint(n)), content, 0o644)
			}
			if dir != "" || !now.lose {
				files = append(files, map[string]any{"size": sum.Size, "crc32c": fmt.Sprintf("%08x", sum.CRC32C)})
			}
			status = max(status, now.status)
		}
		w.WriteHeader(status)
		json.NewEncoder(w).Encode(map[string]any{"files": files})
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestARunFailsOnAnyWrongByte(t *testing.T) {
	library, err := payload.NewLibrary(filepath.Join(t.TempDir(), "requests"))
	if err != nil {
		t.Fatal(err)
	}
	defer library.Close()
	request, err := library.Prepare(payload.Shape{Data: payload.Random, Files: 2, Size: 5000})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		fault
		discarded, stored string
	}{
		{fault{name: "nothing"}, "", ""},
		{fault{name: "dropped byte", spoil: func(b []byte) []byte { return b[:len(b)-1] }}, "wrong answer: 4999 bytes", "wrong file: 3 has 4999 bytes"},
		{fault{name: "flipped bit", spoil: func(b []byte) []byte { b[77] ^= 1; return b }}, "wrong answer: 5000 bytes with CRC32C", "wrong file: 3 has 5000 bytes"},
		{fault{name: "lost file", lose: true}, "wrong answer: 1 files", "files were stored, not"},
		{fault{name: "refusal", status: 507}, "status 507", "status 507"},
	} {
		for _, mode := range []workload{{sink: servers.Discard}, {sink: servers.Disk}, {sink: servers.Discard, pace: trickle}} {
			t.Run(fmt.Sprint(c.name, "/", mode.sink, "/", mode.pace), func(t *testing.T) {
				in := &servers.Instance{Job: servers.Job{Dir: t.TempDir()}, Family: func() proc.Family { return nil }}
				want := c.discarded
				if mode.sink == servers.Disk {
					want, in.Files = c.stored, in.Dir
				}
				in.Addr, mode.conns = faultyServer(t, c.fault, in.Files), 2
				e := newEntry(mode, servers.Gateways(nil)[0], nil)
				run, err := measureInstance(t.Context(), e, in, request, 3*time.Millisecond)
				switch {
				case want == "" && (err != nil || run.Requests < 2 || run.Bytes != int64(run.Requests)*10_000):
					t.Errorf("a sound server gave %+v, %v", run, err)
				case want != "" && (err == nil || !strings.Contains(err.Error(), want)):
					t.Errorf("got %v, want an error with %q", err, want)
				}
			})
		}
	}
}

func answerOf(body string, r *payload.Request) load.Answer {
	return load.Answer{Request: r, Body: []byte(body)}
}

func TestEachAnswerOfAMixIsHeldAgainstItsOwnRequest(t *testing.T) {
	library, err := payload.NewLibrary(filepath.Join(t.TempDir(), "requests"))
	if err != nil {
		t.Fatal(err)
	}
	defer library.Close()
	mix, err := library.Prepare(payload.Shape{Data: payload.Photo, Files: 1, Mixed: true})
	if err != nil {
		t.Fatal(err)
	}
	v, r := verifier{files: 1, work: servers.Service}, mix.Turn(2)
	sum := sha256.Sum256(payload.Photo.Generate(int(r.Size)))
	body := func() string { return fmt.Sprintf(`{"files": [{"size": %d, "sha256": "%x"}]}`, r.Size, sum) }
	if err := v.verifyAnswer(answerOf(body(), r)); err != nil {
		t.Error(err)
	}
	if v.verifyAnswer(answerOf(body(), mix.Turn(3))) == nil {
		t.Error("the answer to another request passed")
	}
	if sum[9]++; v.verifyAnswer(answerOf(body(), r)) == nil {
		t.Error("a wrong SHA-256 passed")
	}
}

func TestFieldsAreVerified(t *testing.T) {
	v := verifier{fields: 1}
	if err := v.verifyAnswer(answerOf(`{"fields": {"field0": ["value 0"]}}`, new(payload.Request))); err != nil {
		t.Error(err)
	}
	for _, body := range []string{`{"fields": {"field0": ["value"]}}`, `{"fields": {}}`, `Created`} {
		if v.verifyAnswer(answerOf(body, new(payload.Request))) == nil {
			t.Errorf("%s passed", body)
		}
	}
}
