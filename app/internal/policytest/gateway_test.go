package policytest

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	secret    = "a-secret-of-at-least-32-characters"
	urlSecret = "another-secret-of-32-characters-or-more"
	// patience bounds a wait for what must happen; no test waits it out and passes.
	patience = 30 * time.Second
)

// A front is one way to serve a Gateway.
type front struct {
	name    string
	http2   bool
	handler bool
	// openStorage, if set, gives the gateway a storage of the test's own.
	openStorage func(t *testing.T, dir string) storage.Storage
}

var fronts = []front{{name: "fasthttp"}, {name: "handler", handler: true}, {name: "http2", http2: true}}

// gateway runs for a test, with an application behind it.
type gateway struct {
	url, dir string
	front    front
	http     *http.Client
	app      *application
}

// start serves a config, in which ${APP} is the application's URL.
func start(t *testing.T, f front, yaml string, env ...string) *gateway {
	t.Helper()
	dir := t.TempDir()
	g := &gateway{dir: filepath.Join(dir, "data"), front: f, app: newApplication(t)}
	cfg, err := config.Load(config.Sources{
		File: write(t, dir, "sluice.yaml", []byte(yaml)),
		Env:  append(env, "APP="+g.app.url, "SECRET="+secret, "URL_SECRET="+urlSecret),
	})
	must(t, err)
	cfg.Storage, cfg.Fsync, cfg.HTTP2 = g.dir, false, f.http2

	transport, scheme := new(http.Transport), "http://"
	if f.http2 {
		transport, scheme = certify(t, dir), "https://"
		cfg.TLS = config.TLS{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	}
	transport.ExpectContinueTimeout, transport.MaxIdleConnsPerHost = patience, 32
	g.http = &http.Client{
		Transport: transport, Timeout: patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}

	var log strings.Builder
	logger := zerolog.New(zerolog.SyncWriter(&log)).Level(zerolog.WarnLevel)
	opts := app.Options{Logger: &logger, Handlers: g.app.steps()}
	if f.openStorage != nil {
		opts.Storage = f.openStorage(t, g.dir)
	}
	server, err := app.New(cfg, opts)
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the gateway's log:\n%.2000s", log.String())
		}
	})
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	g.url = scheme + ln.Addr().String()
	serve(t, f, server, ln)
	t.Cleanup(transport.CloseIdleConnections)
	return g
}

func serve(t *testing.T, f front, g *app.Gateway, ln net.Listener) {
	if f.handler {
		server := &httptest.Server{Listener: ln, Config: &http.Server{Handler: g}}
		server.Start()
		t.Cleanup(func() {
			server.Close()
			must(t, g.Close())
		})
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- g.Serve(ctx, ln) }()
	t.Cleanup(func() {
		stop()
		must(t, <-done)
	})
}

// certify writes cert.pem and key.pem for 127.0.0.1, and returns a transport that
// trusts them and prefers HTTP/2.
func certify(t *testing.T, dir string) *http.Transport {
	donor := httptest.NewUnstartedServer(nil)
	donor.EnableHTTP2 = true
	donor.StartTLS()
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	must(t, err)
	write(t, dir, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	write(t, dir, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}))
	return donor.Client().Transport.(*http.Transport)
}

// keys lists the stored files, each of which is a plain file at files/<key>.
func (g *gateway) keys() (keys []string) {
	fs.WalkDir(os.DirFS(filepath.Join(g.dir, "files")), ".", func(key string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && key[0] != '.' {
			keys = append(keys, key)
		}
		return nil
	})
	return keys
}

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

// onEveryFront runs a test on all fronts at once, since most of its time is waiting.
func onEveryFront(t *testing.T, test func(*testing.T, front)) {
	var running sync.WaitGroup
	for _, f := range fronts {
		running.Go(func() { t.Run(f.name, func(t *testing.T) { test(t, f) }) })
	}
	running.Wait()
}
