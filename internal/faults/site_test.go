package faults

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// site is a node in front of an application, which fails the test on a broken form.
type site struct {
	*node
	spool string
	// dying has the application die amid each request.
	dying atomic.Bool

	mu    sync.Mutex
	forms map[string]int
}

// siteForm holds a file whose name says what is in it.
func siteForm(name string, size int) string {
	return fieldPart("size", size) + filePart(name, noise(name, size)) + formEnd
}

func startSite(t *testing.T, yaml string, env ...string) *site {
	s := &site{spool: t.TempDir(), forms: map[string]int{}}
	application := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.dying.Load() {
			panic(http.ErrAbortHandler)
		}
		body, err := io.ReadAll(r.Body)
		if err != nil || r.Method != "POST" { // the gateway has died
			return
		}
		r.Body = io.NopCloser(strings.NewReader(string(body)))
		file, header, err := r.FormFile("file")
		if err != nil {
			t.Errorf("the application got a broken form: %v", err)
			return
		}
		content, _ := io.ReadAll(file)
		if size, _ := strconv.Atoi(r.FormValue("size")); string(content) != noise(header.Filename, size) {
			t.Errorf("the application got %d bytes for %s, which are not the %d that were sent", len(content), header.Filename, size)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forms[header.Filename]++
	}))
	t.Cleanup(application.Close)
	s.node = startNode(t, yaml, append(env, "SLUICE_UPSTREAM="+application.URL, "SLUICE_SPOOL_DIR="+s.spool)...)
	return s
}

// wantForms checks that the application has got just these, each once.
func (s *site) wantForms(names ...string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	want := map[string]int{}
	for _, name := range names {
		want[name] = 1
	}
	if !maps.Equal(s.forms, want) {
		s.t.Errorf("the application got %v, want %v", s.forms, want)
	}
}

func TestKillARelay(t *testing.T) {
	s := startSite(t, "")
	var sent, acknowledged atomic.Int64
	for range times(3, 40) {
		var clients sync.WaitGroup
		enough := acknowledged.Load() + 10
		for range 6 {
			clients.Go(func() {
				for {
					i := sent.Add(1)
					name := fmt.Sprint("f", i)
					r, err := s.send("POST", "/form", siteForm(name, []int{0, 5000, 100_000, 1_000_000}[i%4]), formType)
					if err != nil {
						return
					}
					s.mu.Lock()
					if r.StatusCode != 200 || s.forms[name] != 1 {
						t.Errorf("%s got %v, and the application has it %d times", name, r, s.forms[name])
					}
					s.mu.Unlock()
					if acknowledged.Add(1) == enough {
						s.Kill()
					}
				}
			})
		}
		if clients.Wait(); acknowledged.Load() < enough {
			t.Fatal("a request failed before the kill")
		}
		s.start()
		if left := slices.Concat(filesBelow(s.spool), s.filesIn("files"), s.filesIn("staging")); len(left) > 0 {
			t.Fatalf("left behind: %v", left)
		}
	}
}

func TestEitherEndOfARelayGoesAway(t *testing.T) {
	s := startSite(t, "spool: {size: 1MiB}\n")
	noLeak, form := s.leakCheck(0), siteForm("a", 600_000)
	for range 3 { // the spool has room for only one
		w := s.dial().send(head("POST /form", len(form), formType) + form[:len(form)-5])
		s.awaitUploads(1)
		_ = w.Close()
		noLeak()
	}
	s.dying.Store(true)
	for range 3 {
		s.do("POST", "/form", form, formType).want(502, "backend_failed")
		s.do("PUT", "/bare", form).want(502, "backend_failed")
		s.do("GET", "/page", "").want(502, "backend_failed")
	}
	s.dying.Store(false)
	s.do("POST", "/form", form, formType).want(200)
	s.wantForms("a")
	noLeak()
}

const visitor = "Cookie: sluice_visitor=0123456789abcdef0123"

func aheadOf(size int) []string {
	return []string{visitor, tusOn, tusType, "Upload-Concat: partial", "Sluice-Form: /form", fmt.Sprint("Upload-Length: ", size)}
}

// reference starts the part that stands for a file which went ahead.
func reference(name string) string {
	return "--b0und4ry\r\nContent-Disposition: form-data; name=file; filename=\"" + name + "\"\r\nContent-Type: message/external-body\r\n\r\n"
}

func TestAFileThatWentAheadOutlivesKills(t *testing.T) {
	s := startSite(t, "")
	content := noise("a", 300_000)
	url := s.do("POST", "/.sluice/ahead", content[:100_000], aheadOf(len(content))...).want(201).Header.Get("Location")
	s.Kill()
	s.start().do("PATCH", url, content[100_000:], visitor, tusOn, tusType, "Upload-Offset: 100000").want(204)

	form := fieldPart("size", len(content)) + reference("a") + path.Base(url) + "\r\n" + formEnd
	s.dial().send(head("POST /form", len(form), formType, visitor) + form[:len(form)-5])
	s.awaitUploads(1)
	s.Kill()
	s.start()
	s.wantForms()
	s.do("POST", "/form", form, formType, visitor).want(200)
	s.wantForms("a")
	s.await(func() string { return strings.Join(s.filesIn("partials"), " ") })
}
