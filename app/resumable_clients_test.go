//go:build services

package app_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// tusWire is a proxy that puts a gateway under /up, and can hold up and cut bodies.
type tusWire struct {
	*httptest.Server
	// passed counts the bodies' bytes. At stopAt, if that is not 0, they stall.
	passed, stopAt atomic.Int64
}

func startTusWire(n *tusNode) *tusWire {
	w := &tusWire{}
	target, _ := url.Parse(n.url)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	w.Server = httptest.NewServer(http.StripPrefix("/up", http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		r.Header.Set("X-Forwarded-Prefix", "/up")
		r.Body = tusWireBody{r.Body, w}
		proxy.ServeHTTP(rw, r)
	})))
	n.Cleanup(func() { w.stopAt.Store(0); w.Close() })
	return w
}

func (w *tusWire) stalled() bool { return w.stopAt.Load() > 0 && w.passed.Load() >= w.stopAt.Load() }

type tusWireBody struct {
	io.ReadCloser
	wire *tusWire
}

func (b tusWireBody) Read(p []byte) (int, error) {
	for b.wire.stalled() {
		time.Sleep(5 * time.Millisecond)
	}
	n, err := b.ReadCloser.Read(p)
	b.wire.passed.Add(int64(n))
	return n, err
}

func tusFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// runTusJS returns the URL of the upload that tus-js-client has made.
func runTusJS(t *testing.T, endpoint, file, way string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "node"), "testdata/tus-client.cjs", endpoint, file, way)
	cmd.Env = append(os.Environ(), "NODE_PATH="+testenv.NodeModules(t))
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	first, _, _ := strings.Cut(string(out), "\n")
	return first
}

func TestTusJSClient(t *testing.T) {
	const settings = tusAuth + "trusted_proxies: [127.0.0.1]\nroutes: [{path: /upload, chain: [{quota: {owner: 3000000}}, digest, store]}]\n"
	data := tusBytes(3_000_000)
	file := tusFile(t, "f", data)
	token, _ := app.SignUpload(tusSecret, app.UploadGrant{Route: "/upload", Owner: "ann"}, time.Hour)
	for name, start := range map[string]func(*testing.T) *tusNode{
		"disk": func(t *testing.T) *tusNode { return startTusNode(t, t.TempDir(), settings) },
		"S3 and Redis": func(t *testing.T) *tusNode {
			s3 := testenv.StartS3(t)
			s3.Setenv(t)
			return startTusNode(t, s3.URL("tus"), settings+"redis: "+testenv.StartRedis(t).URL)
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := start(t)
			wire := startTusWire(n)
			for _, way := range []string{"whole", "chunks", "creation", "override", "parallel", "deferred", "pause", "terminate"} {
				location := runTusJS(t, wire.URL+"/up/tus/?token="+token, file, way)
				path, _, _ := strings.Cut(strings.TrimPrefix(location, wire.URL+"/up"), "?")
				if way == "terminate" {
					n.do(404, "HEAD", path, nil, tusAnn)
					continue
				}
				n.holds(path, data, tusAnn)
				if got := n.do(206, "GET", path, nil, tusAnn, "Range: bytes=0-0").Get("Content-Disposition"); !strings.Contains(got, "r%C3%A9sum%C3%A9") {
					t.Errorf("Content-Disposition: %s", got)
				}
				n.do(204, "DELETE", path, nil, tusAnn) // the quota has room for one file
			}
		})
	}
}

func TestTusJSClientOutlastsTheApplicationsAbsence(t *testing.T) {
	data := tusBytes(1_000_000)
	for _, way := range []string{"whole", "parallel"} {
		var calls atomic.Int32
		backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) <= 2 {
				w.WriteHeader(503)
			}
		}))
		defer backend.Close()
		n := startTusNode(t, t.TempDir(), fmt.Sprintf(
			"trusted_proxies: [127.0.0.1]\nroutes: [{path: /upload, forward: {url: %q, secret: %s}}]", backend.URL, tusSecret))
		wire := startTusWire(n)
		location := runTusJS(t, wire.URL+"/up/tus/", tusFile(t, "f", data), way)
		n.holds(strings.TrimPrefix(location, wire.URL+"/up"), data)
		if calls.Load() != 3 || wire.passed.Load() != int64(len(data)) {
			t.Errorf("%s: %d calls to the application, and %d bytes sent", way, calls.Load(), wire.passed.Load())
		}
	}
}

func TestTusUppyOnAnotherOrigin(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/uppy.min.js", http.FileServer(http.Dir(filepath.Join(testenv.NodeModules(t), "uppy", "dist"))))
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<!doctype html><input type="file"><script src="uppy.min.js"></script>`)
	})
	site := httptest.NewServer(mux)
	defer site.Close()
	n := startTusNode(t, t.TempDir(), tusAuth+fmt.Sprintf("cors: {origins: [%q]}", site.URL))
	data := tusBytes(2_000_000)

	b := startPageBrowser(t)
	b.do(chromedp.Navigate(site.URL), chromedp.SetUploadFiles(chromedp.CSS("input"), []string{tusFile(t, "a.bin", data)}))
	location := b.eval(fmt.Sprintf(`(async () => {
		const uppy = new Uppy.Uppy().use(Uppy.Tus, { endpoint: %q, chunkSize: 600000, headers: { Authorization: %q } });
		uppy.addFile(document.querySelector("input").files[0]);
		const { successful, failed } = await uppy.upload();
		if (failed.length) throw new Error(failed[0].error);
		return successful[0].uploadURL;
	})()`, n.url+"/tus/", strings.TrimPrefix(tusAnn, "Authorization: ")))
	n.holds(location, data, tusAnn)
}
