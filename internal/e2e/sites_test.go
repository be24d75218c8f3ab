//go:build services

package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/security"
	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// The sites in testdata/sites know nothing of the gateway. Each has a form at /new,
// and lists the parts that it finds in a form sent to /echo.

// seenPart is a field or, with a Name, a file. Sum is the SHA-256 of its content.
type seenPart struct{ Field, Name, Sum string }

func seenAs(field, name string, content []byte) seenPart {
	return seenPart{field, name, fmt.Sprintf("%x", sha256.Sum256(content))}
}

// startSite returns the URL of a site, and its working directory.
func startSite(t *testing.T, kind string, env ...string) (url, dir string) {
	addr, dir := testenv.FreeAddr(t), t.TempDir()
	sites, err := filepath.Abs("testdata/sites")
	must(t, err)
	args := map[string][]string{
		"Django":  {"gunicorn", "--preload", "--workers", "2", "--timeout", "0", "--pythonpath", sites, "--bind", addr, "django_site"},
		"Express": {"node", filepath.Join(sites, "express_site.cjs"), addr},
		"PHP":     {"php", "-n", "-q", "-d", "display_errors=0", "-d", "upload_max_filesize=8M", "-S", addr, filepath.Join(sites, "site.php")},
	}[kind]
	env = append(env, "NODE_PATH="+testenv.NodeModules(t), "PYTHONDONTWRITEBYTECODE=1", "TMPDIR="+dir)
	testenv.Start(t, command(dir, env, testenv.Program(t, args[0]), args[1:]...)).WaitListening(t, addr)
	return "http://" + addr, dir
}

// serveBefore runs `sluice serve --upstream`, with further flags.
func serveBefore(t *testing.T, upstream string, flags ...string) *gateway {
	g := &gateway{addr: testenv.FreeAddr(t), dir: t.TempDir()}
	g.url = "http://" + g.addr
	g.Process = testenv.Start(t, command(g.dir, nil, testenv.Binary(t), append([]string{"serve", "--listen", g.addr, "--upstream", upstream}, flags...)...))
	g.WaitListening(t, g.addr)
	return g
}

// withAndWithoutScript runs a test on pages without the script and on pages with it, and
// checks by the gateway's log that only the latter sent files ahead.
func withAndWithoutScript(t *testing.T, g *gateway, test func(t *testing.T, query string)) {
	ahead := func() bool { return strings.Contains(g.Output(), "/.sluice/ahead") }
	t.Run("plain", func(t *testing.T) { test(t, "") })
	if ahead() {
		t.Error("files went ahead without the script")
	}
	t.Run("script", func(t *testing.T) { test(t, "?script") })
	eventually(t, "the log tells of files that went ahead", ahead)
}

func TestChromiumOnDjangoBehindHTTPS(t *testing.T) {
	t.Parallel()
	upstream, dir := startSite(t, "Django", "HTTPS_ONLY=1")
	certificate, key, _ := writeCertificate(t, t.TempDir())
	g := serveBefore(t, upstream, "--tls-cert-file", certificate, "--tls-key-file", key)
	site, v := "https://"+g.addr, visitor{t, startBrowser(t)}
	v.open("about:blank")
	_, err := chromedp.Call(v.tab, security.SetIgnoreCertificateErrors, security.SetIgnoreCertificateErrorsParams{Ignore: true})
	must(t, err)

	v.open(site + "/new")
	v.fill("#id_username", "ann")
	v.fill("#id_password", "secret")
	v.click("[type=submit]")
	v.reads("#send", "Send")

	data := random(3 * mib)
	withAndWithoutScript(t, g, func(t *testing.T, query string) {
		v, prefix := visitor{t, v.tab}, strings.TrimPrefix(query, "?")
		send := func(title, name, button string) {
			v.fill("#id_title", title)
			v.choose("#id_file", write(t, t.TempDir(), prefix+name, data))
			v.click(button)
		}
		v.open(site + "/new" + query)
		v.fill("[name=csrfmiddlewaretoken]", strings.Repeat("x", 64))
		send("forged", "forged.bin", "#send")
		v.reads("body", "CSRF verification failed")

		v.open(site + "/new" + query)
		send("not a slug", "invalid.bin", "#send")
		v.reads(".errorlist", "Enter a valid")
		send("valid", "履歴書.bin", "#send")
		v.reads("#saved", prefix+"履歴書.bin")

		v.open(site + "/admin/django_site/document/add/" + query)
		send("admin", "admin.bin", "[name=_continue]")
		v.reads(".messagelist", "You may edit it again below") // so the button's name arrived

		for _, name := range []string{"履歴書.bin", "admin.bin"} {
			if !slices.Equal(read(t, dir, "media", prefix+name), data) {
				t.Errorf("Django saved other bytes as %s", name)
			}
		}
	})
	if saved, _ := filepath.Glob(filepath.Join(dir, "media", "*")); len(saved) != 4 {
		t.Errorf("Django saved %q", saved)
	}
	g.holdsNothing(t)
}

func TestChromiumOnExpressAndPHP(t *testing.T) {
	t.Parallel()
	tab := startBrowser(t)
	large, small := random(3*mib), random(100)
	files := []string{write(t, t.TempDir(), "履歴書.bin", large), write(t, t.TempDir(), "small.txt", small)}
	want := []seenPart{seenAs("title", "", []byte("é")), seenAs("file", "履歴書.bin", large), seenAs("file", "small.txt", small)}
	arrives := func(v visitor) {
		var got []seenPart
		if text := v.reads("pre", "]"); json.Unmarshal([]byte(text), &got) != nil || !slices.Equal(got, want) {
			v.t.Errorf("the site got %s, want %v", text, want)
		}
	}
	visitor{t, tab}.open("about:blank")

	for _, kind := range []string{"Express", "PHP"} {
		t.Run(kind, func(t *testing.T) {
			upstream, _ := startSite(t, kind)
			g := serveBefore(t, upstream)
			withAndWithoutScript(t, g, func(t *testing.T, query string) {
				v := visitor{t, tab}
				v.open(g.url + "/new" + query)
				v.choose("[type=file]", files...)
				v.click("#send")
				arrives(v)
			})

			v, n := visitor{t, tab}, startNetwork(t, g, "")
			v.open(n.URL + "/new?script")
			v.choose("[type=file]", files...)
			n.jamAt(t, 2*mib, func() { v.click("#send") })
			n.cut()
			arrives(v)
			if n.created.Load() != 1 {
				t.Errorf("a cut connection led to %d uploads", n.created.Load())
			}
			g.holdsNothing(t)
		})
	}
}

func TestChromiumTalksThroughTheGateway(t *testing.T) {
	t.Parallel()
	upstream, _ := startSite(t, "Express")
	v := visitor{t, startBrowser(t)}
	v.open(serveBefore(t, upstream).url + "/new")
	// Each round waits for the one before, so nothing can have been held back.
	got := v.eval(`(async () => {
		const events = new EventSource("/events"), socket = new WebSocket("ws://" + location.host + "/socket"), heard = [];
		const next = type => Promise.all([socket, events].map(source => new Promise((resolve, reject) => {
			source["on" + type] = event => resolve(event.data);
			source.onerror = () => reject(new Error(source.url + " failed"));
		})));
		await next("open");
		for (const word of ["one", "two"]) {
			socket.send(word);
			heard.push(await next("message"));
		}
		return heard;
	})()`)
	if got != "echo one,one,echo two,two" {
		t.Errorf("the page heard %q", got)
	}
}

// The route is the guide's.
func TestChromiumIsToldWhyAFormIsRefused(t *testing.T) {
	t.Parallel()
	upstream, _ := startSite(t, "PHP")
	config := replace(t, block(t, "docs/guides/existing-site.md", "yaml", "upstream:"), "http://127.0.0.1:8000", upstream)
	g := serve(t, replace(t, config, "/profile/*", "/echo"))
	v, n := visitor{t, startBrowser(t)}, startNetwork(t, g, "")
	for words, path := range map[string]string{
		"is too large. The limit is 20 MB.":       write(t, t.TempDir(), "large.png", append([]byte("\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"), make([]byte, 20e6)...)),
		"is not of a kind that is accepted here.": write(t, t.TempDir(), "<b>.exe", random(mib)),
	} {
		v.open(g.url + "/new")
		v.choose("[type=file]", path)
		v.click("#send")
		v.reads("h1", "The form was not accepted")
		v.reads("body", words)

		v.open(n.URL + "/new?script")
		v.choose("[type=file]", path)
		v.click("#send")
		v.reads("form [data-state=refused] [role=status]", "“"+filepath.Base(path)+"” "+words)
	}
	if n.carried.Load() != 0 {
		t.Errorf("%d bytes of refused files were sent ahead", n.carried.Load())
	}
}
