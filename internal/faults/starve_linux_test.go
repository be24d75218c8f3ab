package faults

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// limit sets one of the node's soft limits, and returns how to undo that.
func (n *node) limit(resource, value int) (lift func()) {
	n.t.Helper()
	var old unix.Rlimit
	check := func(err error) {
		if err != nil {
			n.t.Fatal(err)
		}
	}
	check(unix.Prlimit(n.Pid(), resource, nil, &old))
	check(unix.Prlimit(n.Pid(), resource, &unix.Rlimit{Cur: uint64(value), Max: old.Max}, nil))
	return func() { check(unix.Prlimit(n.Pid(), resource, &old, nil)) }
}

func TestAFileOutgrowsTheVolumesLimit(t *testing.T) {
	n := startNode(t, withQuotas)
	noLeak, content := n.leakCheck(0), noise("content", 600_000)
	others, halves := n.beginOthers(content), n.sendHalves(content)
	lift := n.limit(unix.RLIMIT_FSIZE, 400_000)
	others.wantRefused(507)
	for _, h := range halves {
		h.finish().want(507, "insufficient_storage")
	}
	n.wantWorking()
	lift()
	n.resume(halves[2].url, content)
	others.finish()
	noLeak()
}

func TestTheSpoolsVolumeIsFull(t *testing.T) {
	s := startSite(t, "")
	noLeak, form := s.leakCheck(0), siteForm("a", 600_000)
	lift := s.limit(unix.RLIMIT_FSIZE, 400_000)
	s.do("POST", "/form", form, formType).want(507, "insufficient_storage")
	lift()
	s.wantForms()
	s.do("POST", "/form", form, formType).want(200)
	s.wantForms("a")
	noLeak()
}

func TestStarvingNetHTTP(t *testing.T) {
	tests := map[string]func(*testing.T){"volume": TestAFileOutgrowsTheVolumesLimit, "connections": TestConnectionsTakeEveryDescriptor}
	if isLong() {
		tests["descriptors"] = TestDescriptorsRunOut
	}
	onNetHTTP(t, tests)
}

// A piece that fails for want of a descriptor is sent again, and the file is whole.
func TestDescriptorsRunOutAmidPieces(t *testing.T) {
	n := startNode(t, withQuotas)
	noLeak, content := n.leakCheck(0), noise("content", 150_000)
	for _, numbered := range []bool{false, true} {
		p := cut("ann", "a", content, 3, numbered)
		p.left = []int{2, 0, 1}
		var r *reply
		for spare := 0; !p.done(); spare++ {
			if r = n.starved(spare, whole("POST /upload", p.next(), as("ann"), formType)); r.StatusCode == p.status() {
				p.left, spare = p.left[1:], -1
			} else if r.StatusCode != 503 || spare > 50 {
				t.Fatalf("piece %d with %d descriptors to spare: got %v", p.left[0], spare, r)
			}
			n.wantWorking()
		}
		n.collect(r.files()[0].URL, content)
	}
	n.wantUsed("ann", 0)
	noLeak()
}

// starved makes a request while the node has only some descriptors to spare.
func (n *node) starved(spare int, request string) *reply {
	w := n.dial().send(head("GET /healthz", 0))
	w.next() // so it has been accepted
	defer n.limit(unix.RLIMIT_NOFILE, n.freeDescriptor(spare))()
	return w.send(request).reply()
}

// Each request is tried with no descriptor to spare, then with one, and so on.
func TestDescriptorsRunOut(t *testing.T) {
	n := startNode(t, withQuotas)
	noLeak, content := n.leakCheck(0), noise("content", 50_000)
	form := filePart("a", content) + filePart("b", content) + formEnd
	for name, request := range map[string]string{
		"multipart": head("POST /upload", len(form), as("ann"), formType) + form,
		"PUT":       head("PUT /upload/a", len(content), as("ann")) + content,
		"tus":       head("POST /tus/", len(content), as("ann"), tusOn, tusType, fmt.Sprint("Upload-Length: ", len(content))) + content,
	} {
		for spare, status := 0, 0; status != 201; spare++ {
			r := n.starved(spare, request)
			switch status = r.StatusCode; {
			case status != 201 && (status != 503 || r.number("Retry-After") < 1 || spare > 50):
				t.Fatalf("%s with %d descriptors to spare: got %v", name, spare, r)
			case name == "tus" && r.Header.Get("Location") != "":
				n.resume(r.Header.Get("Location"), content)
			case status == 201:
				for _, file := range r.files() {
					n.collect(file.URL, content)
				}
			}
			n.wantWorking() // also finishes what a failed commit could not take back
			noLeak()
		}
	}
	if !strings.Contains(n.Output(), "too many open files") {
		t.Error("no request ran out of descriptors")
	}
	n.wantUsed("ann", 0)
}

// freeDescriptor returns the node's unused descriptor number that has skip others below it.
func (n *node) freeDescriptor(skip int) int {
	for fd := 0; ; fd++ {
		if _, err := os.Lstat(fmt.Sprintf("/proc/%d/fd/%d", n.Pid(), fd)); err != nil {
			if skip--; skip < 0 {
				return fd
			}
		}
	}
}

func TestConnectionsTakeEveryDescriptor(t *testing.T) {
	n := startNode(t, withQuotas)
	noLeak := n.leakCheck(0)
	n.limit(unix.RLIMIT_NOFILE, n.freeDescriptor(30))
	var crowd []*wire
	for range 60 {
		crowd = append(crowd, n.dial())
	}
	n.await(func() string {
		if !strings.Contains(n.Output(), "a connection could not be accepted") {
			return "the log does not tell of the shortage"
		}
		return ""
	})
	waiting := n.dial().send(head("GET /healthz", 0))
	for _, w := range crowd {
		_ = w.Close()
	}
	waiting.reply().want(200)
	noLeak()
	n.wantWorking()
}
