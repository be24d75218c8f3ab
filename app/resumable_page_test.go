//go:build services

package app_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

var pageScreenshots = flag.String("screenshots", "", "the directory into which tests of pages write screenshots")

// pageBrowser is a Chromium that fails the test on an exception or a breach of
// the Content-Security-Policy.
type pageBrowser struct {
	*testing.T
	ctx context.Context
}

func startPageBrowser(t *testing.T) *pageBrowser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("hide-scrollbars", true), chromedp.WSURLReadTimeout(time.Minute))
	limited, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	allocator, stop := chromedp.NewExecAllocator(limited, options...)
	ctx, quit := chromedp.NewContext(allocator)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Source == "security") {
				t.Errorf("the browser says: %s", m.Text)
			}
		}
	}()
	t.Cleanup(func() { quit(); stop(); cancel(); <-done })
	return &pageBrowser{t, ctx}
}

func (b *pageBrowser) check(_ any, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *pageBrowser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	b.check(nil, chromedp.Do(b.ctx, steps...))
}

func (b *pageBrowser) eval(script string) string {
	b.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
	b.check(nil, err)
	return text
}

func (b *pageBrowser) pick(files ...string) {
	b.Helper()
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#picker"), files))
}

func pageRow(row int, inside string) string {
	return fmt.Sprintf("#uploads li:nth-child(%d) %s", row, inside)
}

func (b *pageBrowser) click(row int, part string) {
	b.Helper()
	b.do(chromedp.Click(chromedp.CSS(pageRow(row, part))))
}

// shows waits until a row's text has the words.
func (b *pageBrowser) shows(row int, words string) {
	b.Helper()
	b.reads(pageRow(row, ""), words)
}

func (b *pageBrowser) reads(selector, words string) {
	b.Helper()
	b.until(fmt.Sprintf("document.querySelector(%q)?.innerText ?? ''", selector), words)
}

// until waits until the text that a script gives has the words.
func (b *pageBrowser) until(script, words string) {
	b.Helper()
	for deadline := time.Now().Add(40 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
		if err == nil && strings.Contains(text, words) {
			return
		} else if time.Now().After(deadline) {
			b.Fatalf("%s gives %q (%v), not %q", script, text, err, words)
		}
	}
}

func (b *pageBrowser) drop(paths ...string) {
	b.Helper()
	dropped := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, event := range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		b.check(chromedp.Call(b.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{Type: event, X: 300, Y: 200, Data: dropped}))
	}
}

func (b *pageBrowser) screenshot(name string) {
	b.Helper()
	if *pageScreenshots != "" {
		time.Sleep(300 * time.Millisecond) // for the transitions
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		b.check(nil, err)
		b.check(nil, os.WriteFile(filepath.Join(*pageScreenshots, name+".png"), png, 0o644))
	}
}

func (b *pageBrowser) link(row int) string {
	b.Helper()
	return b.eval(fmt.Sprintf("document.querySelector(%q).href", pageRow(row, "a")))
}

func TestPageTakesPickedAndDroppedFiles(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "limits: {max_file_size: 1KiB}\nroutes: [{path: /upload, validate: {file: {extensions: [txt]}}}]")
	b := startPageBrowser(t)
	b.do(chromedp.Navigate(n.url))
	b.check(chromedp.Call(b.ctx, page.SetInterceptFileChooserDialog, page.SetInterceptFileChooserDialogParams{Enabled: true}))
	b.check(chromedp.Run(b.ctx, chromedp.WaitEvent(page.FileChooserOpened, nil, chromedp.KeyEvent("\t "))))

	const markup = `<img src=x onerror="alert(1)"> é.txt`
	b.pick(tusFile(t, markup, tusHello), tusFile(t, "<b>.exe", tusHello), tusFile(t, "big.txt", tusBytes(1025)))
	b.shows(1, "Uploaded")
	b.shows(1, markup)
	n.holds(b.link(1), tusHello)
	b.shows(2, "The file is not of a kind that is accepted here.\n\nDismiss") // and no Retry
	b.shows(3, "The file is too large. The limit is 1 KiB.\n\nDismiss")
	b.reads("#hint", "TXT only, up to 1 KiB each.")

	b.drop(tusFile(t, "dropped.txt", tusHello), t.TempDir())
	b.shows(4, "Uploaded")
	b.shows(5, "The folder has no files")
	if got := b.eval(`summary.textContent + announcer.textContent`); !strings.HasPrefix(got, "2 of 5 uploaded · 3 failed") ||
		!strings.Contains(got, "dropped.txt is uploaded") {
		t.Errorf("the summary and the announcements are %q", got)
	}
}

func TestPagePausesResumesAndRetries(t *testing.T) {
	const size = 40 << 20
	dir, data := t.TempDir(), tusBytes(size)
	n := startTusNode(t, dir, "trusted_proxies: [127.0.0.1]")
	wire, b, file := startTusWire(n), startPageBrowser(t), tusFile(t, "film.mp4", data)
	stallAt := func(bytes int64) {
		wire.stopAt.Store(bytes)
		n.eventually("the bytes have passed", wire.stalled)
	}
	b.do(chromedp.Navigate(wire.URL + "/up/"))
	wire.stopAt.Store(4 << 20)
	b.pick(file)
	stallAt(4 << 20)
	b.shows(1, "of 40 MiB")
	b.click(1, ".toggle")
	b.shows(1, "Paused")
	b.click(1, ".toggle")
	stallAt(16 << 20)
	b.shows(1, "/s · ")

	wire.CloseClientConnections()
	wire.stopAt.Store(24 << 20)
	b.shows(1, "Trying again")
	stallAt(24 << 20)

	b.click(1, ".toggle")
	b.do(chromedp.Reload())
	wire.stopAt.Store(0)
	b.reads("#unfinished", "% of 40 MiB. Choose the same file again to resume")
	b.pick(file)
	b.shows(1, "Uploaded")
	b.until(`unfinished.children.length + " notes"`, "0 notes")
	n.holds(strings.TrimPrefix(b.link(1), wire.URL+"/up"), data)
	if passed := wire.passed.Load(); passed >= size+16<<20 {
		t.Errorf("%d bytes were sent for a file of %d, so it started over", passed, size)
	}

	wire.stopAt.Store(wire.passed.Load() + 1<<20)
	b.pick(file)
	n.eventually("the bytes have passed", wire.stalled)
	id := b.eval("Object.values(localStorage)[0]")
	b.click(2, ".dismiss")
	b.shows(2, "Cancelled")
	n.eventually("the cancelled upload is gone", func() bool {
		line, _ := n.send("GET", "/tus/"+id, "", "Accept: */*").ReadString('\n')
		return strings.Contains(line, " 404 ")
	})
}

func TestPageOnAnAuthenticatedRoute(t *testing.T) {
	n := startTusNode(t, t.TempDir(), tusAuth)
	b, downloads := startPageBrowser(t), t.TempDir()
	small, large := tusFile(t, "a.html", tusHello), tusFile(t, "large", tusBytes(9<<20))
	b.do(chromedp.Navigate(n.url))
	b.check(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads}))
	b.pick(small)
	b.shows(1, "Retry")
	b.do(chromedp.KeyEvent(strings.TrimPrefix(tusAnn, "Authorization: Bearer "))) // the key's input has the focus
	b.click(1, ".toggle")
	b.shows(1, "Uploaded")
	b.click(1, "a")
	n.eventually("the file is downloaded", func() bool {
		got, _ := os.ReadFile(filepath.Join(downloads, "a.html"))
		return bytes.Equal(got, tusHello)
	})
	b.pick(large)
	b.shows(2, "Uploaded")
	n.holds(b.link(2), tusBytes(9<<20), tusAnn)

	token, _ := app.SignUpload(tusSecret, app.UploadGrant{Route: "/upload", Owner: "ann", MaxSize: 20e6}, time.Hour)
	b.do(chromedp.Navigate(n.url + "/?token=" + token))
	b.reads("#hint", "Up to 20 MB each.")
	b.pick(small, large)
	b.shows(1, "Uploaded")
	b.shows(2, "Uploaded")
	if link := b.link(1); link != "" {
		t.Errorf("a token that cannot download got the link %s", link)
	}
}

func TestPageWithAnApplicationsAnswers(t *testing.T) {
	answers := make(chan func(http.ResponseWriter), 1)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { (<-answers)(w) }))
	defer backend.Close()
	n := startTusNode(t, t.TempDir(), fmt.Sprintf("routes: [{path: /upload, forward: {url: %q, secret: %s}}]", backend.URL, tusSecret))
	b := startPageBrowser(t)
	b.do(chromedp.Navigate(n.url))
	for i, c := range []struct {
		status      int
		body, shown string
	}{
		{200, "<html>thanks", "Uploaded"},
		{200, `{"files": [{"url": "javascript:alert(1)"}]}`, "Uploaded"},
		{403, "<html>no", "You are not allowed"},
		{500, `{"error": "KeyError in views.py"}`, "Something went wrong on the server. Please try again later.\n\nRetry"},
		{400, `{"errors": {"file": ["not today"]}}`, "Not today"},
	} {
		answers <- func(w http.ResponseWriter) { w.WriteHeader(c.status); io.WriteString(w, c.body) }
		b.pick(tusFile(t, "a.txt", tusHello))
		if b.shows(i+1, c.shown); b.link(i+1) != "" {
			t.Errorf("the answer %s gave the link %s", c.body, b.link(i+1))
		}
	}
}

func TestPageLooks(t *testing.T) {
	n := startTusNode(t, t.TempDir(), tusAuth+`trusted_proxies: [127.0.0.1]
routes: [{path: /upload, validate: {file: {extensions: [pdf, png, mp4], max_size: 200MB}}, chain: [{quota: {owner: 500MB}}, digest, store]}]`)
	for i, name := range []string{"hills at dusk.png", "morning.png", "the long way home, in the rain.png"} {
		n.do(201, "PUT", "/upload/"+url.PathEscape(name), landscape(i), tusAnn, "Content-Type: image/png")
	}
	wire, b := startTusWire(n), startPageBrowser(t)
	b.do(chromedp.EmulateViewport(860, 1200), chromedp.Navigate(wire.URL+"/up/"))
	b.signIn(tusAnn)
	b.until(previews, "3 previews")
	b.pick(tusFile(t, "Annual report 2026, with all of its appendices.pdf", tusBytes(1_400_000)), tusFile(t, "setup.exe", tusHello))
	b.shows(1, "Uploaded")
	b.shows(2, "not of a kind")
	b.reads("#usage", "4 files")
	wire.stopAt.Store(2 << 20)
	b.pick(tusFile(t, "harbour at dawn.mp4", make([]byte, 48<<20)))
	for range 20 {
		time.Sleep(50 * time.Millisecond)
		wire.stopAt.Add(1 << 20)
	}
	b.shows(3, "/s · ")

	backgrounds := map[string]string{}
	for _, scheme := range []string{"light", "dark"} {
		for device, size := range map[string][2]int64{"desktop": {860, 1030}, "phone": {360, 1380}} {
			b.check(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			}))
			options := []chromedp.EmulateViewportOption{chromedp.EmulateScale(1.5)}
			if device == "phone" {
				options = append(options, chromedp.EmulateMobile, chromedp.EmulateTouch)
			}
			b.do(chromedp.EmulateViewport(size[0], size[1], options...))
			if got := b.eval("String(document.documentElement.scrollWidth)"); got != fmt.Sprint(size[0]) {
				t.Errorf("on a %s the page is %s wide", device, got)
			}
			backgrounds[scheme] = b.eval("getComputedStyle(document.body).backgroundColor")
			b.screenshot(device + "-" + scheme)
		}
	}
	if backgrounds["light"] == backgrounds["dark"] {
		t.Error("light and dark look the same")
	}
}
