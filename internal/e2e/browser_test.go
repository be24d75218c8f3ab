//go:build services

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// startBrowser runs a Chromium that can reach nothing but loopback.
func startBrowser(t *testing.T) context.Context {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(patience))
	limited, cancel := context.WithTimeout(context.Background(), 3*patience)
	allocator, stop := chromedp.NewExecAllocator(limited, options...)
	ctx, quit := chromedp.NewContext(allocator)
	t.Cleanup(func() { quit(); stop(); cancel() })
	return ctx
}

const sitePage = `<!doctype html><meta charset="utf-8">
<form method="post" enctype="multipart/form-data" action="%[1]s/form">
  <input name="title" value="é"><input id="file" type="file" name="file"><input type="file" name="blank"><button>Send</button>
</form>
<script>
const body = () => { const form = new FormData(); form.append("file", file.files[0]); return form; };
async function withFetch(path, headers) {
  const response = await fetch("%[1]s" + path, { method: "POST", body: body(), headers });
  return JSON.stringify({ status: response.status, body: await response.text() });
}
const withXHR = (path, headers) => new Promise((resolve, reject) => {
  const request = new XMLHttpRequest();
  request.open("POST", "%[1]s" + path);
  for (const name in headers) request.setRequestHeader(name, headers[name]);
  request.upload.onprogress = () => {};
  request.onload = () => resolve(JSON.stringify({ status: request.status, body: request.responseText }));
  request.onerror = () => reject(new Error("a network error"));
  request.send(body());
});
</script>`

func TestChromiumOnAnotherOrigin(t *testing.T) {
	t.Parallel()
	site := httptest.NewUnstartedServer(nil)
	defer site.Close()
	origin := "http://" + site.Listener.Addr().String()
	g := serve(t, clientsConfig+fmt.Sprintf("  - {path: /form, key: '{field:title}/{name}', redirect: '%s/thanks'}\ncors: {origins: ['%[1]s']}", origin))
	site.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/thanks") {
			fmt.Fprintf(w, `<!doctype html><p id="thanks">%s</p>`, r.Method)
		} else {
			fmt.Fprintf(w, sitePage, g.url)
		}
	})
	site.Start()

	ctx := startBrowser(t)
	eval := func(script string) string {
		t.Helper()
		text, err := chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
		if err != nil {
			t.Fatalf("%s: %v", script, err)
		}
		return text
	}
	pick := func(path string) {
		t.Helper()
		must(t, chromedp.Do(ctx, chromedp.Navigate(origin), chromedp.SetUploadFiles(chromedp.CSS("#file"), []string{path})))
	}

	pick(hugeFile(t))
	for _, send := range []string{"withFetch", "withXHR"} {
		reported(t, eval(send+`("/small", {})`)).refused(413, "file_too_large")
		reported(t, eval(send+`("/tiny", {})`)).refused(413, "request_too_large")
		reported(t, eval(send+`("/private", {Authorization: "Bearer not-the-key-of-ann"})`)).refused(401, "invalid_credentials")
	}
	g.holdsNothing(t)

	const name = "履歴書.bin"
	data := random(300_000)
	pick(write(t, t.TempDir(), name, data))
	reported(t, eval(`withFetch("/private", {Authorization: "Bearer the-api-key-of-ann"})`)).want(201).describes(0, name, data)

	must(t, chromedp.Do(ctx, chromedp.Click(chromedp.CSS("button")), chromedp.WaitVisible(chromedp.CSS("#thanks"))))
	if got := eval(`thanks.textContent + " " + location.href`); got != "GET "+origin+"/thanks" {
		t.Errorf("the form led to %s", got)
	}
	dir := filepath.Join(g.dir, "data", "files", "é")
	if stored, _ := os.ReadDir(dir); len(stored) != 1 || string(read(t, dir, name)) != string(data) {
		t.Errorf("the form stored %v", stored)
	}
}
