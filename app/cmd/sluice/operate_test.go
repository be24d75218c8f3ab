package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// operator is a shell with the settings of a gateway that has two owners.
type operator struct {
	*shell
	gateway *testenv.Process
	url     string
}

func newOperator(t *testing.T, more string, env ...string) *operator {
	o := &operator{shell: newShell(t, append(env, "SLUICE_CONFIG=s.yaml", "TMPDIR="+t.TempDir())...)}
	o.write("s.yaml", fmt.Sprintf(`
fsync: false
log: {level: warn}
auth: {api_keys: [{owner: alice, key: alice%s}, {owner: bob, key: bob%[1]s}]}
routes:
  - {path: /upload, tus: off, chain: [quota: {owner: 20}, digest, store]}
  - {path: /logs, tus: /tus/, key: "logs/{name}", chain: [digest, compress, store]}
`, urlSecret)+more)
	return o
}

func (o *operator) start(flags string) {
	var addr string
	o.gateway, addr = o.serve(flags)
	o.url = "http://" + addr
}

type stored struct{ ID, Key, URL string }

// try makes a request as an owner. The status is 0 if there is no whole answer.
func (o *operator) try(owner, method, url, body string, headers ...string) (status int, _ http.Header, answer string) {
	req, _ := http.NewRequest(method, url, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+owner+urlSecret)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, nil, err.Error()
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		return 0, nil, err.Error()
	}
	return resp.StatusCode, resp.Header, string(text)
}

func fileIn(answer string) stored {
	var got struct{ Files []stored }
	if json.Unmarshal([]byte(answer), &got); len(got.Files) == 0 {
		return stored{}
	}
	return got.Files[0]
}

func (o *operator) put(owner, path, body string, want int) stored {
	o.t.Helper()
	status, _, answer := o.try(owner, "PUT", o.url+path, body)
	if status != want {
		o.t.Fatalf("PUT %s: %d, want %d: %s", path, status, want, answer)
	}
	return fileIn(answer)
}

func (o *operator) wantFile(owner string, f stored, body string) {
	o.t.Helper()
	if status, _, got := o.try(owner, "GET", o.url+f.URL, ""); body == "" && status != 404 || body != "" && got != body {
		o.t.Errorf("GET %s: %d %.80q, want %.80q", f.URL, status, got, body)
	}
}

// answer runs a command with some input, and wants the status and each text in its output.
func (o *operator) answer(input, line string, status int, texts ...string) string {
	o.t.Helper()
	var out bytes.Buffer
	cmd := o.command(line)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &out, &out
	_ = testenv.Start(o.t, cmd).Wait()
	words := strings.Join(strings.Fields(out.String()), " ")
	if got := cmd.ProcessState.ExitCode(); got != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(words, text) }) {
		o.t.Errorf("sluice %s: status %d, want %d with %q\n%s", line, got, status, texts, &out)
	}
	return out.String()
}

func (o *operator) wantListed(flags string, want ...stored) {
	o.t.Helper()
	var got struct{ Files []stored }
	if err := json.Unmarshal([]byte(o.run("files ls --json "+flags, 0)), &got); err != nil || !slices.Equal(got.Files, want) {
		o.t.Errorf("files ls %s: %v, %v, want %v", flags, got.Files, err, want)
	}
}

// testFiles is the same for every kind of store.
func testFiles(o *operator) {
	o.start("")
	a, b := o.put("alice", "/upload/a.txt", "123456789012345", 201), o.put("bob", "/upload/b.txt", "12345", 201)
	log := o.put("alice", "/logs/c.txt", strings.Repeat("line\n", 1000), 201)
	o.wantListed("", log, b, a)
	o.wantListed("--limit 1", log)
	o.wantListed("--owner alice --route upload --newer-than 1h", a)
	o.wantListed("--older-than 1h")
	o.wantListed("--anonymous")
	o.wantListed(b.ID, b)
	for _, flags := range []string{"", "--newer-than 1h"} {
		o.run("files du "+flags, 0, "alice /logs 1 4.9 KiB alice /upload 1 15 B bob /upload 1 5 B total 3")
	}

	o.put("alice", "/upload/d.txt", "1234567890", 413)
	o.answer("", "files rm --owner alice", 1, "--yes")
	o.answer("n\n", "files rm --owner alice", 1, a.ID, "Remove 2 files", "nothing was removed")
	o.answer("", "files rm --yes --owner alice "+a.ID+" "+b.ID, 1, b.ID, "nothing was removed")
	o.answer("y\n", "files rm --owner alice --route /upload", 0, "Removed 1 file, 15 B.")
	o.wantFile("alice", a, "")
	d := o.put("alice", "/upload/d.txt", "1234567890", 201)
	o.run("fsck", 0, "Checked 3 files", "no problems")

	o.gateway.Kill()
	o.answer("", "files rm --yes --json --route /logs", 0, `"removed": 1`)
	o.wantListed("", d, b)
}

func TestFilesOnDisk(t *testing.T) { testFiles(newOperator(t, "")) }

func TestCommandsRefuseWhatWasNotMeant(t *testing.T) {
	o := newOperator(t, "")
	for line, cause := range map[string]string{
		"files rm -y": "say which files", "files rm -y --all --owner bob": "--all alone", "files rm -y --owner=": "must not be empty",
		"files rm -y --route=": "must not be empty", "files rm -y --older-than never": "above zero", "files rm -y a.txt": "not a file's id",
		"fsck --parallel 0": "from 1 to 256", "copy a b --parallel 0": "from 1 to 256",
	} {
		o.run(line, exitUsage, cause)
	}
	for line, cause := range map[string]string{
		"fsck": "no store in", "backup b": "no store in", "copy data data/in": "within the other", "copy data s3:/b": "s3://bucket/prefix",
	} {
		o.run(line, exitFailure, cause)
	}
	if entries, _ := os.ReadDir(o.dir); len(entries) != 1 {
		t.Errorf("they left %v", entries)
	}
}

func TestANameCannotSteerTheTerminal(t *testing.T) {
	out, err := os.Create(filepath.Join(t.TempDir(), "out"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	newTable(out, "a\x1b[2J\tb", "\u202egnp.exe", "ü x").Flush()
	if got, _ := os.ReadFile(out.Name()); string(got) != `"a\x1b[2J\tb"  "\u202egnp.exe"  ü x`+"\n" {
		t.Errorf("printed %q", got)
	}
}

func TestFsckAndBackupOnDisk(t *testing.T) {
	o := newOperator(t, "")
	o.start("")
	changed, lost := o.put("bob", "/upload/a.txt", "12345678", 201), o.put("alice", "/upload/b.txt", "123456789012345", 201)
	log := o.put("alice", "/logs/c.txt", strings.Repeat("line\n", 1000), 201)
	o.run("backup saved", 0, "Copied 3 files")
	o.run("backup saved", 0, "Copied 0 files")
	o.run("copy saved data", exitFailure, "stop it")

	o.write("data/files/"+changed.Key, "12xxxx78")
	o.write("data/files/stray", "?")
	os.Remove(filepath.Join(o.dir, "data/files", lost.Key))
	found := []string{"damaged " + changed.ID + " " + changed.Key, "missing " + lost.ID + " " + lost.Key, "unrecorded - stray"}
	o.answer("", "fsck", 1, found...)
	o.answer("", "fsck --json", 1, `"problem": "damaged", "id": "`+changed.ID+`", "key": "`+changed.Key)
	o.answer("", "backup second", 1, found[0], found[1], "Copied 1 file")
	o.put("alice", "/upload/d.txt", "1234567890", 413)
	o.answer("", "fsck --mend", 1, found[0], "mended")
	o.put("alice", "/upload/d.txt", "1234567890", 201)
	o.run("fsck --quick", 0, "sizes of 4 files")

	o.gateway.Stop()
	o.answer("", "fsck --mend", 1, found[0], "found 1 problem.")
	o.run("files rm -y "+changed.ID, 0, "Removed 1 file")
	o.run("fsck", 0, "3 files", "no problems")

	o.run("copy saved restored", 0, "Copied 3 files")
	o.start("--storage restored")
	o.wantFile("bob", changed, "12345678")
	o.wantFile("alice", lost, "123456789012345")
	o.wantFile("alice", log, strings.Repeat("line\n", 1000))
}

func TestBackupOfSeveralStores(t *testing.T) {
	o := newOperator(t, "  - {path: /other, storage: other}")
	o.start("")
	a, b := o.put("bob", "/upload/a.txt", "a", 201), o.put("bob", "/other/b.txt", "b", 201)
	o.wantListed("", b, a)
	var report struct{ Copies []struct{ To string } }
	if err := json.Unmarshal([]byte(o.run("backup saved --json", 0)), &report); err != nil || len(report.Copies) != 2 {
		t.Fatalf("%v, %v", report, err)
	}
	for i, f := range []stored{a, b} {
		if _, err := os.Stat(filepath.Join(report.Copies[i].To, "files", f.Key)); err != nil {
			t.Error(err)
		}
	}
}
