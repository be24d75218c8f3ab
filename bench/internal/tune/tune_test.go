package tune

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app"
)

// tiny is the shortest run: the fewest rounds, of one small upload each.
func tiny() Options {
	return Options{Quick: true, Duration: time.Nanosecond, Connections: 2, Scratch: 300 << 10}
}

// tree lists all below dir but the stores' own records, and adds up the sizes of its files.
func tree(t *testing.T, dir string) (names []string, size int64) {
	t.Helper()
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		switch entry.Name() {
		case "sluice.journal":
			return fs.SkipDir
		case "sluice.catalog":
			return nil
		}
		if info, err := entry.Info(); err == nil && !entry.IsDir() {
			size += info.Size()
		}
		names = append(names, path)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return names, size
}

func wantEmpty(t *testing.T, dir string) {
	t.Helper()
	if names, _ := tree(t, dir); len(names) > 0 {
		t.Errorf("left behind: %v", names)
	}
}

func TestRunBesideAGateway(t *testing.T) {
	dir := t.TempDir()
	cfg := loadYAML(t, fmt.Sprintf("storage: %q\nfsync: false", dir))
	running, err := app.New(cfg, app.Options{Logger: new(zerolog.Nop())})
	if err != nil {
		t.Fatal(err)
	}
	defer running.Close()
	before, _ := tree(t, dir)

	opts, done, most := tiny(), 0.0, int64(0)
	opts.Progress = func(_ string, now float64) {
		if now < done || now > 1 {
			t.Errorf("progress went from %v to %v", done, now)
		}
		_, size := tree(t, dir)
		done, most = now, max(most, size)
	}
	report, err := Run(t.Context(), cfg, opts)
	if err != nil {
		t.Fatal(err)
	}
	if after, _ := tree(t, dir); !slices.Equal(before, after) {
		t.Errorf("the storage held %v, and now %v", before, after)
	}
	if most == 0 || most > int64(opts.Scratch) {
		t.Errorf("the scratch area held %d bytes, with a bound of %v", most, opts.Scratch)
	}
	route := report.Routes[0]
	if len(route.Chunks) != 6 || len(route.Windows) != 5 || route.ChunkSizeBy != "the vote of store" {
		t.Errorf("got %+v", route)
	}
	for _, p := range slices.Concat(route.Chunks, route.Windows) {
		if len(p.CPU.Samples) != minRounds || p.CPU.Median <= 0 || p.Throughput.Median <= 0 {
			t.Errorf("not measured: %+v", p)
		}
	}
	if s := route.Shares; len(s) != 3 || s[1].Name != "store" || s[1].Fraction <= 0 {
		t.Errorf("the shares are %v", s)
	}
}

func TestRunReachesNothingOfTheService(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	var calls atomic.Int32
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			calls.Add(1)
			conn.Close()
		}
	}()
	// The admin address is taken, and the rate and quota would stop a second upload.
	dir := t.TempDir()
	cfg := loadYAML(t, strings.NewReplacer("ADDR", ln.Addr().String(), "DIR", fmt.Sprintf("%q", dir)).Replace(`
storage: DIR
fsync: false
admin_listen: ADDR
redis: redis://ADDR
max_concurrent_uploads: 1
limits: {rate: 1/min, max_uploads_per_client: 1}
auth: {ask: {url: "http://ADDR/ask"}}
routes:
  - path: /forwarded
    chain: [{quota: {owner: 1 KiB}}, store]
    forward: {url: "http://ADDR/forward", secret: 0123456789abcdef}
  - path: /hooked
    auth: {jwt: {jwks_url: "http://ADDR/keys"}}
    webhook: {url: "http://ADDR/hook", secret: 0123456789abcdef}
`))
	report, err := Run(t.Context(), cfg, tiny())
	if err != nil {
		t.Fatal(err)
	}
	if len(report.Routes) != 2 || calls.Load() != 0 {
		t.Errorf("%d routes were measured, and the service got %d connections", len(report.Routes), calls.Load())
	}
	wantEmpty(t, dir)
}

// interrupting returns a context and options that end it during the sweep.
func interrupting(t *testing.T) (context.Context, Options) {
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	opts := tiny()
	opts.Progress = func(_ string, done float64) {
		if done > 0 {
			time.AfterFunc(time.Millisecond, cancel) // most likely within an upload
		}
		if done > 0.2 {
			cancel()
		}
	}
	return ctx, opts
}

func TestInterruptionLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	cfg := loadYAML(t, fmt.Sprintf("storage: %q\nfsync: false", filepath.Join(dir, "not", "made")))
	ctx, opts := interrupting(t)
	if _, err := Run(ctx, cfg, opts); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	wantEmpty(t, dir)
}

func TestAbandonedAreasAreRemoved(t *testing.T) {
	dir := t.TempDir()
	var areas [3]*scratch
	for i := range areas {
		area, err := newScratch(t.Context(), dir, 1)
		if err != nil {
			t.Fatal(err)
		}
		defer area.remove(t.Context())
		areas[i] = area
	}
	killed, running, starting := areas[0], areas[1], areas[2]
	killed.lock.Unlock()
	starting.lock.Unlock()
	for _, area := range []*scratch{killed, running} {
		os.Chtimes(area.lock.Path(), time.Time{}, time.Now().Add(-time.Hour))
	}
	removeAbandoned(dir)
	for i, area := range areas {
		if _, err := os.Stat(area.local); (err != nil) != (area == killed) {
			t.Errorf("area %d: %v", i, err)
		}
	}
}

func writeFile(t *testing.T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// prepared sends a route its first uploads, and returns what they were.
func prepared(t *testing.T, settings string, opts Options) string {
	t.Helper()
	cfg := loadYAML(t, "fsync: false\n"+settings)
	area, err := newScratch(t.Context(), t.TempDir(), 1)
	if err != nil {
		t.Fatal(err)
	}
	defer area.remove(t.Context())
	result, err := newRig(cfg, cfg.Routes[0], area, opts).prepare(t.Context())
	if err != nil {
		t.Errorf("%s: %v", settings, err)
	}
	return result.Upload
}

func TestMadeUpDataPasses(t *testing.T) {
	cases := map[string]string{
		"chain: [compress, store]": "text/csv",
		"chain: [{sniff: {allow: [image/*], deny: [image/jpeg]}}, discard]":       "image/png",
		"chain: [sniff, store], validate: {doc: {types: [application/pdf]}}":      "application/pdf",
		"validate: {'*': {types: [model/*], extensions: [stl], required: true}}":  "model/",
		"validate: {a: {min_files: 2, max_size: 1 KiB}, b: {required: true}}":     "3 files",
		"validate: {file: {min_size: 100 KiB, max_name_length: 5}}":               "100 KiB",
		"limits: {max_file_size: 2 KiB}, key: '{owner}/{field:album}/{id}{ext}'":  "2.0 KiB",
		"limits: {max_request_size: 8 KiB}":                                       "7.5 KiB",
		"chain: [{quota: {file: 3 KiB, request: 9 KiB}}, log, progress, discard]": "3.0 KiB",
	}
	for _, mediaType := range strings.Fields(`image/jpeg image/gif image/webp video/mp4 video/quicktime video/webm audio/mpeg
		audio/wav application/zip application/gzip text/csv text/plain application/json text/xml`) {
		cases["chain: [{sniff: {allow: ["+mediaType+"]}}, discard]"] = mediaType
	}
	for route, want := range cases {
		if got := prepared(t, "routes: [{path: /upload, "+route+"}]", tiny()); !strings.Contains(got, want) {
			t.Errorf("%s: sent %s, want %s", route, got, want)
		}
	}
}

func TestSampleGoesToItsField(t *testing.T) {
	opts := tiny()
	opts.Sample = writeFile(t, `my notes.txt`, []byte("hello\n"))
	got := prepared(t, "routes: [{path: /upload, validate: {cover: {required: true, extensions: [png]}, text: {extensions: [txt]}}}]", opts)
	if want := "my notes.txt (6 B of text/plain), the first of 2 files"; got != want {
		t.Errorf("sent %s, want %s", got, want)
	}
}

func TestTLS(t *testing.T) {
	server := httptest.NewTLSServer(nil) // for its certificate
	server.Close()
	certificate := server.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	prepared(t, fmt.Sprintf("tls: {cert_file: %q, key_file: %q}",
		writeFile(t, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]})),
		writeFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))), tiny())
}

func TestErrorsNameTheCause(t *testing.T) {
	text := writeFile(t, "a.txt", []byte(strings.Repeat("hello\n", 10_000)))
	for _, c := range []struct {
		change func(*Options)
		want   []string
	}{
		{func(*Options) {}, []string{"route /fonts", "sniff.allow", "--sample FILE"}},
		{func(o *Options) { o.Sample = text }, []string{"a.txt", "sniff.allow", "415"}},
		{func(o *Options) { o.Sample = text + ".missing" }, []string{"--sample", "a.txt.missing"}},
		{func(o *Options) { o.Sample = filepath.Dir(text) }, []string{"not a plain file"}},
		{func(o *Options) { o.Sample, o.Scratch = text, 100<<10 }, []string{"raise --scratch"}},
		{func(o *Options) { o.Scratch = 1 << 60 }, []string{"free", "lower --scratch"}},
		{func(o *Options) { o.Route = "/other" }, []string{"no route /other", "/fonts"}},
		{func(o *Options) { o.Connections = -1 }, []string{"negative"}},
	} {
		dir, opts := t.TempDir(), tiny()
		c.change(&opts)
		cfg := loadYAML(t, fmt.Sprintf("storage: %q\nfsync: false\nroutes: [{path: /fonts, chain: [{sniff: {allow: [font/woff2]}}, store]}]", dir))
		_, err := Run(t.Context(), cfg, opts)
		for _, want := range c.want {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q in it", err, want)
			}
		}
		wantEmpty(t, dir)
	}
}
