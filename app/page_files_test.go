//go:build services

package app_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/app/internal/problem"
	"github.com/sluice-gateway/sluice/internal/bytesize"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// previews counts the pictures that the browser has decoded.
const previews = `[...document.images].filter(i => i.naturalWidth && !i.hidden).length + " previews"`

// landscape draws one of three pictures of hills.
func landscape(n int) []byte {
	sky := [][2][3]float64{{{70, 60, 130}, {250, 160, 110}}, {{110, 180, 235}, {250, 240, 205}}, {{90, 110, 125}, {190, 215, 205}}}[n]
	picture := image.NewRGBA(image.Rect(0, 0, 480, 360))
	for y := range 360 {
		for x := range 480 {
			shade, down := 1.0, min(float64(y)/220, 1)
			for hill := 1.0; hill < 4; hill++ {
				if float64(y) > 150+45*hill+24*math.Sin(float64(x)/(40+17*hill)+hill*float64(n+2)) {
					shade, down = 0.85-0.2*hill, 0.35
				}
			}
			mix := func(i int) uint8 { return uint8(shade * (sky[0][i]*(1-down) + sky[1][i]*down)) }
			picture.Set(x, y, color.RGBA{mix(0), mix(1), mix(2), 255})
		}
	}
	var b bytes.Buffer
	png.Encode(&b, picture)
	return b.Bytes()
}

func (b *pageBrowser) signIn(header string) {
	b.Helper()
	b.eval(fmt.Sprintf(`key.value = %q; key.dispatchEvent(new Event("input")); key.dispatchEvent(new Event("change")); ""`,
		strings.TrimPrefix(header, "Authorization: Bearer ")))
}

// copied presses the first tile's button, and returns what the clipboard then holds.
func (b *pageBrowser) copied() string {
	b.Helper()
	b.do(chromedp.Click(chromedp.CSS("#tiles .copy")))
	b.until("document.querySelector('#tiles .status').innerText.toLowerCase()", "copied")
	b.eval(`document.body.append(Object.assign(document.createElement("input"), {id: "pasted"})); pasted.focus(); ""`)
	b.check(chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Commands: []string{"paste"}}))
	b.until("pasted.value", "/files/")
	return b.eval("{ const text = pasted.value; pasted.remove(); text }")
}

func TestPageShowsAUsersFiles(t *testing.T) {
	n := startTusNode(t, t.TempDir(), tusAuth+"routes: [{path: /upload, chain: [{quota: {owner: 20MB}}, store]}]")
	for i := range 29 {
		n.do(201, "PUT", fmt.Sprintf("/upload/%d.txt", i), tusHello, tusAnn)
	}
	picture := n.do(201, "PUT", "/upload/hills.png", landscape(0), tusAnn, "Content-Type: image/png").Get("Location")
	b := startPageBrowser(t)
	b.do(chromedp.Navigate(n.url))
	b.signIn(tusAnn)
	b.reads("#usage", "30 files")
	b.reads("#usage", " of 20 MB")
	b.until(previews, "1 previews") // a private one, which an img element cannot get by itself
	if link := b.copied(); link != n.url+picture {
		t.Errorf("the link is %q", link)
	}
	b.do(chromedp.Click(chromedp.CSS("#more")))
	b.until(`tiles.children.length + " " + more.hidden + " " + tiles.lastChild.querySelector("a").text`, "30 true 0.txt")

	b.eval(`confirm = () => false; document.querySelector(".delete").click(); confirm = () => true; ""`)
	n.do(200, "HEAD", picture, nil, tusAnn)
	b.do(chromedp.Click(chromedp.CSS(".delete")))
	b.reads("#usage", "29 files")
	n.do(404, "HEAD", picture, nil, tusAnn)

	b.signIn(tusBob)
	b.reads("#files-note", "Nothing here yet")
	b.until(`tiles.children.length + " tiles"`, "0 tiles")
	b.signIn("not-a-key")
	b.reads("#files-note", "Your key or link was not accepted")
}

func TestPageTakesAFolderWithoutAList(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "routes: [{path: /upload, delete: false}]")
	folder := filepath.Join(t.TempDir(), "trip")
	files := map[string][]byte{".DS_Store": tusHello, "a/b/hills.png": landscape(1)}
	for i := range 110 { // more than the browser gives at once
		files[fmt.Sprintf("notes/%d.txt", i)] = tusHello
	}
	for name, data := range files {
		os.MkdirAll(filepath.Dir(filepath.Join(folder, name)), 0o755)
		os.WriteFile(filepath.Join(folder, name), data, 0o644)
	}
	b := startPageBrowser(t)
	b.do(chromedp.Navigate(n.url))
	b.drop(folder)
	b.reads("#summary", "111 of 111 uploaded")
	b.shows(1, "trip/a/b/hills.png")
	n.holds(b.link(1), landscape(1))
	b.reads("#files-note", "This list is gone when you leave")
	b.do(chromedp.Click(chromedp.CSS("#clear")))
	b.until(`uploads.children.length + " " + tiles.children.length + " " + document.querySelector(".delete").hidden`, "0 111 true")

	b.eval(`Object.defineProperty(navigator, "clipboard", {value: undefined}); ""`) // as on plain HTTP
	n.do(200, "HEAD", b.copied(), nil)
}

func TestScriptWritesSizesAsTheGatewayDoes(t *testing.T) {
	b := startPageBrowser(t)
	b.eval(problem.Script() + `""`)
	sizes := map[int64]string{1_234_567: "1.2 MB", 999_999: "1 MB", 123_456_789: "123 MB"}
	for _, n := range []int64{0, 999, 1000, 1024, 20e6, 20 << 20, 5 << 19, 1_250_000, 1500 << 10, 64 << 30, 3e12} {
		sizes[n] = bytesize.Format(n)
	}
	for n, want := range sizes {
		if got := b.eval(fmt.Sprintf("formatSize(%d)", n)); got != want {
			t.Errorf("%d is %q, not %q", n, got, want)
		}
	}
}

func TestPlainFormIsRefusedWithAPage(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "limits: {max_file_size: 2MB}")
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method=post enctype=multipart/form-data action=%s/upload>
			<input name=title><input id=picker type=file name=file><button>Send</button></form>`, n.url)
	}))
	defer site.Close()
	b := startPageBrowser(t)
	b.do(chromedp.Navigate(site.URL), chromedp.SendKeys(chromedp.CSS("input"), "My holiday"))
	b.pick(tusFile(t, "film.mp4", tusBytes(20<<20)))
	b.do(chromedp.Click(chromedp.CSS("button")))
	b.reads("main", "The form was not accepted\n\nThe file is too large. The limit is 2 MB.\n\nGo back")
	b.screenshot("refusal")
	b.eval(`document.querySelector("button").click(); ""`)
	b.until(`document.querySelector("input")?.value ?? ""`, "My holiday")
}

func TestBrowserShowsInlineFiles(t *testing.T) {
	n := startTusNode(t, t.TempDir(), "routes: [{path: /upload, download: {inline: true}}]")
	b := startPageBrowser(t)
	wav, _ := binary.Append([]byte("RIFF\x64\x1f\x00\x00WAVEfmt "), binary.LittleEndian, []uint32{16, 1<<16 | 1, 8000, 8000, 8<<16 | 1})
	wav = append(append(wav, "data\x40\x1f\x00\x00"...), make([]byte, 8000)...)
	for _, c := range []struct {
		declared     string
		data         []byte
		script, want string
	}{
		{"image/png", landscape(0), "String(document.images[0].naturalWidth)", "480"},
		{"audio/wav", wav, "document.querySelector('video').duration + ' s'", "1 s"},
		{"text/plain", []byte("<html><b>no markup</b>"), "document.body.innerText", "<html><b>no markup</b>"},
	} {
		b.do(chromedp.Navigate(n.url + n.do(201, "PUT", "/upload/a", c.data, "Content-Type: "+c.declared).Get("Location")))
		b.until(c.script, c.want)
	}
}

// The guide's config and page are run as they stand, but for their addresses.
func TestPhotoGuide(t *testing.T) {
	guide, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "guides", "photos.md"))
	if err != nil {
		t.Fatal(err)
	}
	block := func(language string) string {
		return string(regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(guide)[1])
	}
	mux := http.NewServeMux()
	site := httptest.NewServer(mux)
	defer site.Close()
	n := startTusNode(t, t.TempDir(), strings.NewReplacer("http://127.0.0.1:8000", site.URL,
		"${ANN_KEY}", "key-of-ann-0123456789", "${BOB_KEY}", "key-of-bob-0123456789").Replace(block("yaml")))
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, strings.ReplaceAll(block("html"), "http://127.0.0.1:8080", n.url))
	})

	b := startPageBrowser(t)
	b.do(chromedp.Navigate(n.url))
	b.reads("#hint", "JPG, PNG or WEBP, up to 20 MB each.")
	b.signIn(tusAnn)
	b.reads("#files-note", "Nothing here yet")
	b.pick(tusFile(t, "dusk.png", landscape(0)))
	b.reads("#usage", "1 file ·")
	link := b.copied()
	b.do(chromedp.Navigate(link)) // a friend has no key
	b.until(previews, "1 previews")
	n.do(401, "DELETE", link, nil)
	n.do(404, "DELETE", link, nil, tusBob)

	b.do(chromedp.Navigate(site.URL))
	b.signIn(tusAnn)
	b.reads("#note", "Photos: 1")
	b.pick(tusFile(t, "morning.png", landscape(1)), tusFile(t, "rain.png", landscape(2)))
	b.until(previews, "3 previews")
	b.pick(tusFile(t, "cat.png", []byte("<html><script>alert(1)</script>")))
	b.reads("#note", "The file is not of a kind that is accepted here.")
	b.do(chromedp.Click(chromedp.CSS("#album button:last-child")))
	b.reads("#note", "Photos: 2")
	n.do(404, "HEAD", link, nil)
	b.signIn(tusBob)
	b.reads("#note", "Photos: 0")
}

func TestPageBesideAnUpstream(t *testing.T) {
	application := httptest.NewServer(http.NotFoundHandler())
	defer application.Close()
	n := startTusNode(t, t.TempDir(), tusAuth+"trusted_proxies: [127.0.0.1]\nupstream: "+application.URL+"\nroutes: [{path: /photos}]")
	n.do(201, "PUT", "/photos/old.png", landscape(0), tusAnn, "Content-Type: image/png")
	wire, b := startTusWire(n), startPageBrowser(t)
	b.do(chromedp.EmulateViewport(860, 1200), chromedp.Navigate(wire.URL+"/up/.sluice/"))
	b.signIn(tusAnn)
	b.until(previews, "1 previews")
	b.pick(tusFile(t, "new.png", landscape(1)))
	b.reads("#usage", "2 files")
	if link := b.copied(); !strings.HasPrefix(link, wire.URL+"/up/.sluice/files/") {
		t.Errorf("the link is %q", link)
	}
}
