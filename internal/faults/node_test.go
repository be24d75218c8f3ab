package faults

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// patience bounds every wait. Nothing should come near it.
const patience = time.Minute

// quota is each owner's, in the settings withQuotas.
const quota = 200_000_000

var withQuotas = owners + fmt.Sprintf("routes: [{path: /upload, chain: [quota: {owner: %d}, digest, store]}]\n", quota)

// withRoute is withQuotas with one more setting of the route.
func withRoute(setting string) string {
	return strings.Replace(withQuotas, "path: /upload,", "path: /upload, "+setting+",", 1)
}

const owners = "auth: {api_keys: [{key: ann-key-0123456789, owner: ann}, {key: bob-key-0123456789, owner: bob}]}\n"

func as(owner string) string { return "Authorization: Bearer " + owner + "-key-0123456789" }

func isLong() bool { return os.Getenv("LONG") == "1" }

// times returns long if LONG=1, and otherwise short.
func times(short, long int) int {
	if isLong() {
		return long
	}
	return short
}

// node is a sluice process, which can be started again on the same storage.
type node struct {
	*testenv.Process
	t      *testing.T
	dir    string
	config string
	env    []string
	// wrapper is a command that runs its further arguments.
	wrapper []string
	// release, if set, is the program to run in place of today's.
	release string
	// h2 has the client speak HTTP/2.
	h2 bool
	// lags says that what a killed process held in Redis or PostgreSQL takes a while to lapse.
	lags bool

	addr, admin string
	client      *http.Client
}

func newNode(t *testing.T, yaml string, env ...string) *node {
	t.Helper()
	n := &node{t: t, dir: t.TempDir(), config: filepath.Join(t.TempDir(), "sluice.yaml")}
	// A collection would close the descriptors that were leaked.
	n.env = append([]string{"SLUICE_LISTEN=127.0.0.1:0", "SLUICE_STORAGE=" + n.dir, "GOGC=off", "GOMEMLIMIT=256MiB"}, env...)
	n.env = slices.Insert(n.env, 0, "SLUICE_HTTP2="+os.Getenv("SLUICE_HTTP2"), "TMPDIR="+shortTempDir(t))
	n.configure(yaml)
	return n
}

// shortTempDir has room in its path for a socket's name.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "faults")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) configure(yaml string) { must(n.t, os.WriteFile(n.config, []byte(yaml), 0o600)) }

// onNetHTTP runs tests once more, on the front that http2 selects.
func onNetHTTP(t *testing.T, tests map[string]func(*testing.T)) {
	t.Setenv("SLUICE_HTTP2", "true")
	for name, test := range tests {
		t.Run(name, test)
	}
}

func isNetHTTP() bool { return os.Getenv("SLUICE_HTTP2") == "true" }

// startNode runs a node whose metrics can be read.
func startNode(t *testing.T, yaml string, env ...string) *node {
	t.Helper()
	return newNode(t, yaml, env...).withAdmin().start()
}

func (n *node) withAdmin() *node {
	testenv.Binary(n.t) // first, so that the port is not left free during a build
	n.admin = testenv.FreeAddr(n.t)
	n.env = append(n.env, "SLUICE_ADMIN_LISTEN="+n.admin)
	return n
}

func (n *node) command() *exec.Cmd { return n.sluice("serve") }

// sluice returns a command with the node's settings.
func (n *node) sluice(args ...string) *exec.Cmd {
	args = slices.Concat(n.wrapper, []string{cmp.Or(n.release, testenv.Binary(n.t))}, args, []string{"--config", n.config})
	cmd := exec.Command(args[0], args[1:]...)
	inherited := slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "SLUICE_") })
	cmd.Env = append(inherited, n.env...)
	return cmd
}

var listening = regexp.MustCompile(`url(?:=|":")http://(127\.0\.0\.1:\d+)\D`)

func (n *node) start() *node {
	n.t.Helper()
	n.Process = testenv.Start(n.t, n.command())
	transport := &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(!n.h2)
	transport.Protocols.SetUnencryptedHTTP2(n.h2)
	n.client = &http.Client{Transport: transport, Timeout: patience}
	n.t.Cleanup(n.client.CloseIdleConnections)
	n.await(func() string {
		select {
		case <-n.Done():
			n.t.Fatalf("the gateway did not start: %v", n.Wait())
		default:
		}
		match := listening.FindStringSubmatch(n.Output())
		if match == nil {
			return "the gateway does not listen"
		}
		n.addr = match[1]
		return ""
	})
	return n
}

// await waits until check has no complaint.
func (n *node) await(check func() string) {
	n.t.Helper()
	for deadline, pause := time.Now().Add(patience), time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		complaint := check()
		if complaint == "" {
			return
		} else if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting: %s", complaint)
		}
		time.Sleep(pause)
	}
}

// filesIn lists the files below a folder of the data directory, in order.
func (n *node) filesIn(folder string) []string { return filesBelow(filepath.Join(n.dir, folder)) }

func filesBelow(root string) (names []string) {
	_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			names = append(names, filepath.ToSlash(path[len(root)+1:]))
		}
		return nil
	})
	slices.Sort(names)
	return names
}

func (n *node) askAdmin(path string) string {
	n.t.Helper()
	r, err := n.send("GET", "http://"+n.admin+path, "", "Connection: close")
	if err != nil || r.StatusCode != 200 {
		n.t.Fatalf("%s: %v, %v", path, r, err)
	}
	return r.text
}

func (n *node) metric(name string) int {
	n.t.Helper()
	_, rest, _ := strings.Cut(n.askAdmin("/metrics"), "\n"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		n.t.Fatalf("the metric %s: %v", name, err)
	}
	return int(value)
}

func (n *node) awaitUploads(want int) {
	n.t.Helper()
	n.await(func() string {
		if got := n.metric("sluice_uploads_running"); got != want {
			return fmt.Sprintf("%d uploads run, want %d", got, want)
		}
		return ""
	})
}

// goroutines returns the stacks that are in our code or on a connection.
// Libraries keep idle ones besides.
func (n *node) goroutines() []string {
	n.t.Helper()
	return slices.DeleteFunc(strings.Split(n.askAdmin("/debug/pprof/goroutine?debug=2"), "\n\n"), func(stack string) bool {
		return !strings.Contains(stack, "sluice-gateway/sluice/") && !strings.Contains(stack, "fasthttp.(*Server).serveConn") &&
			!strings.Contains(stack, "net/http.(*conn).serve")
	})
}

// holdings is what a node has that a request could leak.
type holdings struct{ goroutines, descriptors, buffers, uploads, files int }

func (n *node) holdings() (h holdings) {
	n.t.Helper()
	n.client.CloseIdleConnections()
	h.goroutines = len(n.goroutines())
	h.descriptors, h.buffers, h.uploads = n.metric("process_open_fds"), n.metric("sluice_buffers_in_use"), n.metric("sluice_uploads_running")
	h.files = len(slices.DeleteFunc(n.filesIn(""), func(name string) bool {
		switch folder, id := path.Split(name); folder {
		case "partials/state/":
			return hasNoURL(n.stateOf(id))
		case "partials/data/":
			return hasNoURL(n.stateOf(id)) && !hasEnded(n.stateOf(id))
		default:
			return folder == "sluice.journal/"
		}
	}))
	return h
}

// stateOf returns the state of an upload on disk, or nil.
func (n *node) stateOf(id string) []byte {
	line, _ := os.ReadFile(filepath.Join(n.dir, "partials", "state", id))
	_, text, _ := strings.Cut(string(line), " ")
	var checkpoint struct{ State []byte }
	_ = json.Unmarshal([]byte(text), &checkpoint)
	return checkpoint.State
}

// leakCheck returns a function that waits until the node holds no more than now,
// but for spare descriptors, which it may keep in pools of connections.
func (n *node) leakCheck(spare int) func() {
	n.t.Helper()
	before, again := n.holdings(), n.holdings()
	for before != again { // until the work of starting is over
		before, again = again, n.holdings()
	}
	return func() {
		n.t.Helper()
		n.await(func() string {
			now := n.holdings()
			if now.goroutines > before.goroutines || now.descriptors > before.descriptors+spare ||
				now.buffers != 0 || now.uploads != 0 || now.files != before.files {
				return fmt.Sprintf("the node holds %+v, and began with %+v; files: %v\n%s", now, before, n.filesIn(""),
					strings.Join(n.goroutines(), "\n\n"))
			}
			return ""
		})
	}
}

// peakMemory returns the most that the process has had resident, on Linux, and
// elsewhere what the runtime has taken from the system.
func (n *node) peakMemory() int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Pid()))
	if match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); match != nil {
		kiB, _ := strconv.Atoi(string(match[1]))
		return kiB << 10
	}
	return n.metric("go_memstats_sys_bytes")
}
