//go:build services

package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// scriptedSite has one page, behind a gateway, a path prefix and a strict policy.
// It answers a form with all that it can tell of it.
type scriptedSite struct {
	*network
	gateway *gateway
	page    atomic.Pointer[string]
	forms   atomic.Int64
}

const (
	strictPolicy = "default-src 'none'; script-src 'nonce-n'; connect-src 'self'; form-action 'self'; require-trusted-types-for 'script'"
	multipartTag = `method="post" enctype="multipart/form-data"`
	fileAndSend  = `<input type="file" name="file" id="file"><button id="send">Send</button>`
	simpleForm   = `<form ` + multipartTag + `>` + fileAndSend + `</form>`
)

func startScriptedSite(t *testing.T) *scriptedSite {
	s := &scriptedSite{}
	upstream := httptest.NewServer(s)
	t.Cleanup(upstream.Close)
	s.gateway = serveBefore(t, upstream.URL)
	s.network = startNetwork(t, s.gateway, "/shop")
	return s
}

func (s *scriptedSite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if r.Method == http.MethodGet {
		w.Header().Set("Content-Security-Policy", strictPolicy)
		io.WriteString(w, *s.page.Load())
		return
	}
	text := fmt.Sprintf("%s from %q\n", r.URL, r.Referer())
	for parts, err := r.MultipartReader(); err == nil; {
		part, end := parts.NextRawPart()
		if err = end; err == nil {
			content, _ := io.ReadAll(part)
			text += fmt.Sprintf("%q %.20q %x\n", part.Header, content, sha256.Sum256(content))
		}
	}
	if r.URL.Path == "/moved" {
		http.Redirect(w, r, "/shop/here", http.StatusTemporaryRedirect)
		return
	}
	s.forms.Add(1)
	fmt.Fprintf(w, `<plaintext id="answer">%s.`, text)
}

const scriptTag = `<script nonce="n" src="/shop/.sluice/upload.js"></script>`

// show opens a page with some markup, in which scripts may run.
func (s *scriptedSite) show(v visitor, markup string) {
	v.t.Helper()
	page := `<!doctype html><body><script nonce="n">addEventListener("securitypolicyviolation", e => sessionStorage.violated = e.violatedDirective);
		addEventListener("error", e => sessionStorage.violated = e.message); addEventListener("unhandledrejection", e => sessionStorage.violated = e.reason)</script>` +
		strings.ReplaceAll(markup, "<script>", `<script nonce="n">`)
	s.page.Store(&page)
	v.open(s.URL + "/shop/page?q=1")
}

// answer waits for the site's answer to a form.
func (s *scriptedSite) answer(v visitor) string {
	v.t.Helper()
	text := v.reads("#answer", "\n.")
	if fault := v.eval(`sessionStorage.violated ?? ""`); fault != "" {
		v.t.Errorf("the page reported %s", fault)
	}
	return text
}

// got checks that exactly one form has arrived, and with these bytes.
func (s *scriptedSite) got(v visitor, data []byte) {
	v.t.Helper()
	if text := s.answer(v); !strings.Contains(text, fmt.Sprintf("%x", sha256.Sum256(data))) || s.forms.Swap(0) != 1 {
		v.t.Errorf("the site should have got one form with the file, and says:\n%s", text)
	}
}

// Whatever the page does, the site gets what it would have got without the script.
func TestTheScriptChangesNoForm(t *testing.T) {
	t.Parallel()
	s, tab := startScriptedSite(t), startBrowser(t)
	dir := t.TempDir()
	large, other := write(t, dir, `ré"sumé.pdf`, random(mib)), write(t, dir, "no-type", random(mib+1))
	twin, small := write(t, t.TempDir(), "no-type", random(mib + 2)[1:]), write(t, dir, "small.txt", random(200<<10))
	visitor{t, tab}.open("about:blank")

	for _, tt := range []struct {
		name, markup string
		files        []string
		ahead        int64
	}{
		{"several files and inputs", `<form ` + multipartTag + ` action="to?a=1"><textarea name="text">a` + "\n" + `b</textarea><input type="file" name="none">
			<input type="file" name="ü[]" id="file" multiple><input name="text" value="after"><input name="off" disabled><button id="send">Send</button></form>`,
			[]string{large, small, other, twin, small}, 4},
		{"a small file", simpleForm, []string{small}, 0},
		{"controls outside the form", `<form id="f"></form><input type="file" name="file" id="file" form="f">
			<button form="f" name="b" value="1">No</button>
			<button form="f" id="send" name="b" value="2" formaction="other" formmethod="POST" formenctype="multipart/form-data">Send</button>`, []string{large}, 1},
		{"an image as the button", `<form ` + multipartTag + `><input type="file" name="file" id="file"><input type="image" name="at" id="send" alt="Send"></form>`, []string{large}, 1},
		{"names that hide properties", `<form ` + multipartTag + ` action="to"><input name="action"><input name="method"><input name="submit"><input name="target">
			<input name="elements"><input name="append"><input name="enctype">` + fileAndSend + `</form>`, []string{large}, 1},
		{"another charset, and no referrer", `<form ` + multipartTag + ` accept-charset="windows-1252" rel="noreferrer">
			<input type="hidden" name="_charset_"><input name="t" value="é">` + fileAndSend + `</form>`, []string{large}, 1},
		{"a form that comes later", `<template>` + simpleForm + `</template>
			<script>onload = () => document.body.append(document.querySelector("template").content)</script>`, []string{large}, 1},
		{"handlers that add to the form", simpleForm + `<script>let runs = 0;
			addEventListener("submit", () => runs++); addEventListener("formdata", e => e.formData.append("runs", runs), true)</script>`, []string{large}, 1},
		{"a handler that stops the event", simpleForm + `<script>document.forms[0].onsubmit = e => e.stopPropagation()</script>`, []string{large}, 1},
		{"form.submit()", simpleForm + `<script>document.forms[0].onsubmit = e => { e.preventDefault(); e.target.submit(); e.target.reset(); }</script>`, []string{large}, 1},
		{"a late handler that sends the form itself", simpleForm + `<script>onload = () => addEventListener("submit", async e => {
			e.preventDefault();
			const text = await (await fetch("", { method: "POST", body: new FormData(e.target) })).text();
			document.body.append(Object.assign(document.createElement("pre"), { id: "answer", textContent: text }));
			})</script>`, []string{large}, 0},
		{"a redirect that repeats the form", `<form ` + multipartTag + ` action="moved">` + fileAndSend + `</form>`, []string{large}, 1},
		{"a form that opts out", `<div data-sluice="off">` + simpleForm + `</div>`, []string{large}, 0},
		{"a form that sends no bytes", `<form method="post">` + fileAndSend + `</form>`, []string{large}, 0},
		{"the tag twice", scriptTag + simpleForm, []string{large}, 1},
	} {
		t.Run(tt.name, func(t *testing.T) {
			v := visitor{t, tab}
			s.forms.Store(0)
			send := func(tag string) string {
				s.show(v, tag+tt.markup)
				v.choose("#file", tt.files...)
				s.created.Store(0)
				v.click("#send")
				return s.answer(v)
			}
			if want, got := send(""), send(scriptTag); got != want || s.created.Load() != tt.ahead || s.forms.Load() != 2 {
				t.Errorf("%d files went ahead, want %d; the site got\n%s\nwant, once,\n%s", s.created.Load(), tt.ahead, got, want)
			}
		})
	}
}

func TestTheScriptThroughMishaps(t *testing.T) {
	t.Parallel()
	tab, shared := startBrowser(t), startScriptedSite(t)
	visitor{t, tab}.open("about:blank")
	data := random(12 * mib) // more than one piece
	const stuckAt, panel = 10 * mib, "form .sluice-upload"

	// each runs a test on a page of an origin of its own, where the file has been chosen.
	each := func(name, markup string, test func(v visitor, s *scriptedSite, path string)) {
		t.Run(name, func(t *testing.T) {
			v, path := visitor{t, tab}, write(t, t.TempDir(), "film.mp4", data)
			shared.network = startNetwork(t, shared.gateway, "/shop")
			shared.show(v, scriptTag+markup)
			v.choose("#file", path)
			test(v, shared, path)
		})
	}
	stick := func(v visitor, s *scriptedSite) { s.jamAt(v.t, stuckAt, func() { v.click("#send") }) }
	resumed := func(v visitor, s *scriptedSite) {
		v.t.Helper()
		if s.got(v, data); s.created.Load() != 1 || s.carried.Load() >= stuckAt+int64(len(data)) {
			v.t.Errorf("it took %d uploads and %d bytes", s.created.Load(), s.carried.Load())
		}
	}
	removed := func(v visitor, s *scriptedSite, press func()) {
		v.t.Helper()
		var deleted atomic.Bool
		s.fail(func(r *http.Request) testenv.Fault {
			deleted.CompareAndSwap(false, r.Method == http.MethodDelete)
			return testenv.Pass
		})
		press()
		eventually(v.t, "the upload is deleted", deleted.Load)
		if left := v.eval("localStorage.length"); left != "0" {
			v.t.Errorf("the browser remembers %s uploads", left)
		}
	}

	each("an outage", simpleForm, func(v visitor, s *scriptedSite, _ string) {
		stick(v, s)
		v.reads(panel, "of 12.6 MB")
		s.fail(func(*http.Request) testenv.Fault { panic(http.ErrAbortHandler) })
		s.cut()
		v.reads(panel+"[data-state=waiting]", "The connection was lost. The upload will go on by itself.")
		s.fault.Store(nil)
		resumed(v, s)
	})
	each("a reload", simpleForm, func(v visitor, s *scriptedSite, path string) {
		stick(v, s)
		v.do(chromedp.Reload())
		s.cut()
		v.reads("#file + [data-state=unfinished]", "uploaded. Choose it again")
		v.choose("#file", path)
		v.click("#send")
		resumed(v, s)
	})
	each("a file that has changed, with the same size and date", simpleForm, func(v visitor, s *scriptedSite, path string) {
		stick(v, s)
		v.do(chromedp.Reload())
		s.cut()
		before, err := os.Stat(path)
		must(v.t, err)
		changed := append([]byte{}, data...)
		changed[8*mib+1] ^= 1
		must(v.t, os.WriteFile(path, changed, 0o644))
		must(v.t, os.Chtimes(path, before.ModTime(), before.ModTime()))
		v.choose("#file", path)
		v.click("#send")
		s.got(v, changed)
	})
	each("a file that is deleted on the way", simpleForm, func(v visitor, s *scriptedSite, path string) {
		stick(v, s)
		must(v.t, os.Remove(path))
		s.cut()
		v.reads(panel, "“film.mp4” has changed or cannot be read.")
	})
	each("a second window", simpleForm, func(v visitor, s *scriptedSite, path string) {
		stick(v, s)
		stuck := s.jam.Swap(nil)
		second, closeIt := chromedp.NewContext(tab)
		defer closeIt()
		w := visitor{v.t, second}
		s.show(w, scriptTag+simpleForm)
		w.choose("#file", path)
		s.jamAt(v.t, 1, func() { w.click("#send") })
		close(stuck.cut)
		v.reads(panel, "The upload is going on in another window.")
		s.cut()
		resumed(w, s)
	})
	each("discarding", simpleForm, func(v visitor, s *scriptedSite, _ string) {
		stick(v, s)
		s.show(v, scriptTag+`<template>`+simpleForm+`</template>`)
		s.cut()
		v.eval(`document.body.append(document.querySelector("template").content)`)
		v.reads(panel, "“film.mp4” is")
		removed(v, s, func() { v.click(".sluice-button") })
	})
	each("cancelling", simpleForm+`<script>onsubmit = () => { send.disabled = true; }</script>`, func(v visitor, s *scriptedSite, _ string) {
		stick(v, s)
		removed(v, s, func() { v.click(".sluice-button") })
		s.cut()
		v.reads(panel+":not(:has(button))", "The upload was cancelled.")
		if focused := v.eval("document.activeElement.id"); focused != "send" {
			v.t.Errorf("the focus is on %q", focused)
		}
		v.click("#send")
		s.got(v, data)
	})
	each("pressing again", `<form `+multipartTag+`><input name="title" required>`+fileAndSend+`</form>`, func(v visitor, s *scriptedSite, _ string) {
		if v.click("#send"); v.eval(`document.querySelector(".sluice-upload")`) != "null" {
			v.t.Error("an invalid form was taken")
		}
		v.fill("[name=title]", "first")
		stick(v, s)
		v.fill("[name=title]", "second")
		v.click("#send")
		v.eval(`addEventListener("sluice:status", e => e.detail.state === "uploaded" && queueMicrotask(() => send.click()))`)
		s.cut()
		if resumed(v, s); !strings.Contains(s.answer(v), `"second"`) {
			v.t.Error("the site did not get the fields of the last press")
		}
	})
	each("going back", simpleForm, func(v visitor, s *scriptedSite, _ string) {
		stick(v, s)
		v.eval(`(window.cached = true, location.search = "elsewhere")`)
		v.reads(panel+"[data-state=unfinished]", "film.mp4")
		s.cut()
		v.eval("(send.textContent = 'Elsewhere', history.back())")
		v.reads("#send", "Send")
		v.reads(panel+"[data-state=unfinished]", "film.mp4")
		if got := v.eval(`[window.cached, document.querySelectorAll(".sluice-upload").length]`); got != "true,1" {
			v.t.Errorf("whether the page was cached, and its panels: %s", got)
		}
		v.eval("send.click()")
		resumed(v, s)
	})
	for name, fault := range map[string]func(*http.Request) testenv.Fault{
		"no room": func(r *http.Request) testenv.Fault {
			return map[bool]testenv.Fault{true: testenv.SlowDown}[isCreation(r)]
		},
		"no cookies": func(r *http.Request) testenv.Fault { r.Header.Del("Cookie"); return testenv.Pass },
		"a proxy that forbids PATCH": func(r *http.Request) testenv.Fault {
			return map[bool]testenv.Fault{true: testenv.Deny}[r.Method == http.MethodPatch]
		},
	} {
		each(name, simpleForm, func(v visitor, s *scriptedSite, _ string) {
			s.fail(fault)
			v.click("#send")
			s.got(v, data)
		})
	}
	each("a policy that forbids connections", `<script>document.head.append(Object.assign(document.createElement("meta"),
		{ httpEquiv: "Content-Security-Policy", content: "connect-src 'none'" }))</script>`+simpleForm, func(v visitor, s *scriptedSite, _ string) {
		v.click("#send")
		v.reads("#answer", fmt.Sprintf("%x", sha256.Sum256(data)))
	})
}

func TestTheScriptTakesASitesLook(t *testing.T) {
	t.Parallel()
	s, v := startScriptedSite(t), visitor{t, startBrowser(t)}
	s.show(v, `<script nonce="n" type="module" src="/shop/.sluice/upload.js" data-uploading="{files} wird gesendet"></script>
		<form `+multipartTag+`><p data-sluice-status></p>`+fileAndSend+`</form>`)
	v.choose("#file", write(t, t.TempDir(), "a.bin", random(mib)))
	s.jamAt(t, 1, func() { v.click("#send") })
	v.reads("[data-sluice-status] [role=status]", "“a.bin” wird gesendet")
	got := v.eval(`(() => {
		const style = getComputedStyle(document.querySelector(".sluice-upload")), before = style.display, own = new CSSStyleSheet();
		own.replaceSync("div { display: flex }");
		document.adoptedStyleSheets = [own, ...document.adoptedStyleSheets];
		return [before, style.display, document.querySelector("progress").ariaLabel, sessionStorage.violated];
	})()`)
	if got != "grid,flex,“a.bin” wird gesendet," {
		t.Errorf("the display before and after the site's rule, the bar's label, and any violation: %s", got)
	}
}
