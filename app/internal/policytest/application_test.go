package policytest

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload"
)

// application stands behind a gateway, at /ask, /forward and /webhook. A client
// picks its answer with a header, X-Ask or X-Answer, that the gateway passes on.
type application struct {
	url string

	mu       sync.Mutex
	heard    map[string][]notice // by owner
	gates    map[string]*gate
	onRecord func(notice)
}

// notice is what the application was told of one upload.
type notice struct {
	manifest.File
	fields url.Values
	host   string
	header http.Header
}

func newApplication(t *testing.T) *application {
	a := &application{heard: map[string][]notice{}, gates: map[string]*gate{}}
	mux := http.NewServeMux()
	mux.HandleFunc("/site/", func(w http.ResponseWriter, r *http.Request) {
		if m, err := manifest.Verify(r, secret); err != nil || m.Method != r.Method || "/site"+m.Path != r.URL.EscapedPath() {
			t.Errorf("the manifest of %s %s is %+v: %v", r.Method, r.URL, m, err)
		}
		w.Header().Set("X-Target", r.Method+" "+r.URL.Path)
	})
	mux.HandleFunc("GET /ask", func(w http.ResponseWriter, r *http.Request) {
		if status, err := strconv.Atoi(r.Header.Get("X-Ask")); err == nil {
			w.WriteHeader(status)
		}
		fmt.Fprintf(w, `{"owner": %q, "max_size": %d}`, r.Header.Get("X-User"), limit)
	})
	mux.HandleFunc("POST /webhook", func(_ http.ResponseWriter, r *http.Request) {
		if event, err := manifest.VerifyWebhook(r, secret); err != nil || len(event.Files) != 1 {
			t.Errorf("the webhook is %+v: %v", event, err)
		} else {
			a.hear(event.Owner, notice{File: event.Files[0], fields: event.Fields}, true)
		}
	})
	mux.HandleFunc("POST /forward", func(w http.ResponseWriter, r *http.Request) {
		m, err := manifest.Verify(r, secret)
		if err != nil || len(m.Files) != 1 || m.Method+m.Path != "" || r.ParseForm() != nil {
			t.Errorf("the manifest is %+v: %v", m, err)
			return
		}
		answer := r.Header.Get("X-Answer")
		status, err := strconv.Atoi(answer)
		if err != nil {
			status = http.StatusCreated
		}
		a.hear(m.Owner, notice{m.Files[0], r.PostForm, r.Host, r.Header}, status < 400)
		switch answer {
		case "wait":
			a.gate(m.Owner).pass()
		case "late":
			<-r.Context().Done()
			fallthrough
		case "cut":
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Location", m.Files[0].URL)
		if keep := r.Header.Get("X-Keep"); keep != "" {
			w.Header().Set(manifest.KeepHeader, strings.ReplaceAll(keep, "ID", m.Files[0].ID))
		}
		w.Header().Set("X-Doc-Id", "7")
		w.Header().Set("Access-Control-Expose-Headers", "X-Doc-Id")
		w.WriteHeader(status)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	a.url = server.URL
	return a
}

func (a *application) hear(owner string, n notice, recorded bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.heard[owner] = append(a.heard[owner], n)
	if recorded && a.onRecord != nil {
		a.onRecord(n)
	}
}

// watch has onRecord told of each file that the application records.
func (a *application) watch(onRecord func(notice)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.onRecord = onRecord
}

func (a *application) notices(owner string) []notice {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.heard[owner]
}

// steps returns the application's own step, "own".
func (a *application) steps() map[string]app.HandlerFactory {
	return map[string]app.HandlerFactory{"own": func(map[string]string) (func(app.Upload) upload.Handler, error) {
		return func(u app.Upload) upload.Handler { return &ownStep{gate: a.gate(u.Owner)} }, nil
	}}
}

// A gate holds an upload, in the chain or in the application, until it is opened.
type gate struct{ reached, open chan struct{} }

func (g *gate) pass() {
	g.reached <- struct{}{}
	<-g.open
}

func (a *application) gate(owner string) *gate {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.gates[owner] == nil {
		a.gates[owner] = &gate{make(chan struct{}, 1), make(chan struct{})}
	}
	return a.gates[owner]
}

// ownStep does what a file's name says.
type ownStep struct {
	gate *gate
	name string
}

func (s *ownStep) NewFile(info upload.FileInfo) error {
	s.name, _, _ = strings.Cut(info.Name, ".")
	return nil
}

func (s *ownStep) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	if s.name == "upper" {
		return bytes.ToUpper(chunk), nil
	}
	return chunk, nil
}

func (s *ownStep) FileComplete(int64) (*upload.File, error) {
	switch s.name {
	case "refuse":
		return nil, upload.Errorf(451, "own_refusal", "the step refuses the file")
	case "stop":
		return nil, upload.ErrStopUpload
	case "panic":
		panic("the step is broken")
	case "wait":
		s.gate.pass()
	}
	return nil, nil
}
