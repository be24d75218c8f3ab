//go:build services

package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"image"
	"image/png"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// papers is a Django project that was set up as the guide says, behind its gateway.
type papers struct {
	dir, url, djangoURL string
	gateway             *testenv.Process
}

// papersRoutes go before the guide's route.
const papersRoutes = `routes:
  - path: /quota/*
    forward: {secret: "${UPLOAD_SECRET}", keep_files: named}
    auth: {api_keys: [{owner: ann, key: the-api-key-of-ann}], url_secret: "url-${UPLOAD_SECRET}"}
    chain: [quota: {owner: 4MiB}, store]
    key: "{owner}/{id}"
  - {path: /zstd/*, forward: {secret: "${UPLOAD_SECRET}", keep_files: named}, chain: [compress: {format: zstd}, store]}
  - {path: /bucket/*, forward: {secret: "${UPLOAD_SECRET}", keep_files: named}, storage: "${BUCKET}", key: "é b/{id}"}
`

const papersSettings = `
DEBUG, ALLOWED_HOSTS, ROOT_URLCONF, MEDIA_ROOT = False, ["127.0.0.1"], "papers.urls", BASE_DIR / "media"
INSTALLED_APPS.append("papers")
LOGGING = {"version": 1, "handlers": {"all": {"class": "logging.StreamHandler"}}, "root": {"handlers": ["all"]}}
SLUICE_SECRET = ["a-secret-that-the-gateway-lacks", SLUICE_SECRET]
SLUICE_URL, SLUICE_URL_SECRET = "%s/.sluice/files/", "url-" + SLUICE_SECRET[1]
`

func startPapers(t *testing.T) papers {
	const guide, python = "docs/guides/django.md", "/usr/bin/python3" // the system's Python has the system's Django
	dir, source, installed := t.TempDir(), t.TempDir(), t.TempDir()
	addr, djangoAddr, bucket := testenv.FreeAddr(t), testenv.FreeAddr(t), testenv.StartS3(t)
	p := papers{dir: dir, url: "http://" + addr, djangoURL: "http://" + djangoAddr}
	env := append(bucket.Env(), "PYTHONPATH="+installed, "UPLOAD_SECRET="+secret, "DJANGO_SUPERUSER_PASSWORD="+secret, "BUCKET="+bucket.URL("papers"))

	must(t, os.CopyFS(source, os.DirFS(filepath.Join(testenv.Root(t), "python", "sluice-django")))) // pip builds in place
	run(t, command(dir, nil, python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", installed, source))
	read(t, installed, "sluice_django", "py.typed")

	run(t, command(dir, nil, python, "-m", "django", "startproject", "mysite", "."))
	must(t, os.CopyFS(dir, os.DirFS("testdata/django")))
	write(t, dir, "mysite/settings.py", fmt.Appendf(read(t, dir, "mysite/settings.py"), "%s"+papersSettings, block(t, guide, "python", ""), p.url))
	run(t, command(dir, env, python, "manage.py", "migrate", "--run-syncdb"))
	run(t, command(dir, env, python, "manage.py", "createsuperuser", "--no-input", "--username", "ann", "--email", "ann@example.com"))
	testenv.Start(t, command(dir, env, testenv.Program(t, "gunicorn"), "--bind", djangoAddr, "--timeout", "120", "mysite.wsgi")).WaitListening(t, djangoAddr)

	config := replace(t, replace(t, block(t, guide, "yaml", ""), "127.0.0.1:8000", djangoAddr), "routes:\n", papersRoutes)
	write(t, dir, "sluice.yaml", []byte(config))
	p.gateway = testenv.Start(t, command(dir, env, testenv.Binary(t), "serve", "-c", "sluice.yaml", "--listen", addr))
	p.gateway.WaitListening(t, addr)
	return p
}

// count returns the number of files below a directory of the project.
func (p papers) count(dir string) (n int) {
	fs.WalkDir(os.DirFS(filepath.Join(p.dir, dir)), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			n++
		}
		return nil
	})
	return n
}

// gains checks by how many files the gateway's disk grows, and that Django stores none.
func (p papers) gains(t *testing.T, want int, during func()) {
	t.Helper()
	stored, media := p.count("data/files"), p.count("media")
	during()
	if stored, media = p.count("data/files")-stored, p.count("media")-media; stored != want || media != 0 {
		t.Errorf("the gateway has %d more files and Django %d, want %d and 0", stored, media, want)
	}
}

func TestDjangoPackage(t *testing.T) {
	t.Parallel()
	p, files, data := startPapers(t), t.TempDir(), random(3*mib)
	write(t, files, "é.bin", data)
	write(t, files, "small.bin", []byte("small"))
	send := func(t *testing.T, path string, args ...string) *answer {
		t.Helper()
		a := curl(t, files, append(args, "-F", "file=@é.bin", p.url+path)...)
		if a.header.Get(manifest.KeepHeader) != "" {
			t.Errorf("the client got %v", a.header)
		}
		return a
	}

	t.Run("a ModelForm", func(t *testing.T) {
		token := "csrfmiddlewaretoken=" + string(curl(t, files, "-c", "jar", p.url+"/new/").want(200).body)
		p.gains(t, 0, func() {
			send(t, "/new/", "-b", "jar", "-F", "title=form").want(403)
			send(t, "/nowhere/").want(404)
			if a := send(t, "/new/", "-b", "jar", "-F", token, "-F", "title=form", "-F", "cover=@small.bin").want(200); !bytes.Contains(a.body, []byte("valid image")) {
				t.Errorf("the form's errors are %s", a.body)
			}
		})
		p.gains(t, 1, func() {
			file := p.url + string(send(t, "/new/", "-b", "jar", "-F", token, "-F", "title=form").want(201).body)
			curl(t, files, "-X", "DELETE", file).refused(403, "delete_forbidden")
			curl(t, files, file).want(200).is(data)
		})
	})

	t.Run("REST framework", func(t *testing.T) {
		p.gains(t, 1, func() { send(t, "/api/form/", "-X", "PATCH").want(200) })
	})

	for how, want := range map[string]struct{ status, files int }{
		"nothing": {200, 0}, "rollback": {200, 0}, "savepoint": {200, 0}, "duplicate": {200, 0}, "direct-rollback": {200, 0},
		"save-again": {200, 1}, "bulk": {200, 1}, "direct": {200, 1}, "keep": {200, 1}, "fail-after": {500, 1}, "die-after": {502, 1},
	} {
		t.Run(how, func(t *testing.T) { p.gains(t, want.files, func() { send(t, "/act/"+how+"/").want(want.status) }) })
	}

	t.Run("one file of two", func(t *testing.T) {
		p.gains(t, 1, func() { send(t, "/act/second/", "-F", "file=@small.bin").want(200) })
		p.gains(t, -1, func() { curl(t, files, p.url+"/remove/second/").want(200) })
	})

	t.Run("a copy", func(t *testing.T) {
		before := p.count("data/files")
		send(t, "/act/elsewhere/").want(200).is(data)
		send(t, "/act/streamed/").want(200).is(data)
		if after := p.count("data/files"); after != before {
			t.Errorf("the gateway had %d files, and has %d", before, after)
		}
	})

	for route, onDisk := range map[string]bool{"disk": true, "quota": true, "zstd": false, "bucket": false} {
		t.Run("the storage with "+route, func(t *testing.T) {
			probe := func(title string) *answer {
				return curl(t, files, "-H", "X-API-Key: the-api-key-of-ann", "-F", "file=@é.bin;filename="+strings.Repeat("é", 100)+".bin",
					p.url+"/"+route+"/probe/"+title+"/")
			}
			a := probe(route).want(200)
			if a.Code != fmt.Sprintf("%x", sha256.Sum256(data)) || onDisk != (a.State != "") || onDisk && !bytes.Equal(read(t, a.State), data) {
				t.Errorf("Django found %s", a.body)
			}
			curl(t, files, p.url+a.Detail).want(200).is(data)
			if route == "quota" {
				probe("full").refused(413, "quota_exceeded")
			}
			curl(t, files, p.url+"/remove/"+route+"/").want(200)
			curl(t, files, p.url+a.Detail).want(404)
			probe(route + "2").want(200)
		})
	}

	t.Run("only a signed manifest is believed", func(t *testing.T) {
		const described = `{"files":[{"id":"00000000000000000000000000000000","key":"k","field":"file","name":"x.bin","size":1,"content_type":"a/b"}]}`
		a := send(t, "/act/echo/", "--form-string", "sluice_manifest="+described, "--form-string", "tag=日本 &+", "-F", "tag=").want(200)
		if !slices.Equal(a.Fields["names"], []string{"é.bin"}) || !slices.Equal(a.Fields["tag"], []string{"日本 &+", ""}) {
			t.Errorf("Django read %s", a.body)
		}
		body := []byte("sluice_manifest=" + url.QueryEscape(described))
		django := client{t: t, base: p.djangoURL}.with("Content-Type", "application/x-www-form-urlencoded")
		post := func(signature string) *answer {
			return django.with(manifest.SignatureHeader, signature).do("POST", "/act/echo/", body)
		}
		if a := django.do("POST", "/act/echo/", body).want(200); len(a.Fields["names"]) != 0 {
			t.Errorf("without a signature, Django read %s", a.body)
		}
		now := time.Now()
		for _, signature := range []string{
			"t=1", "t=x,v1=00", fmt.Sprintf("t=%d,v1=é", now.Unix()), "t=" + strings.Repeat("9", 400) + ",v1=00",
			manifest.Forwarded.Sign(body, "another-secret-of-some-length", now), manifest.Webhook.Sign(body, secret, now),
			manifest.Forwarded.Sign(body[1:], secret, now), manifest.Forwarded.Sign(body, secret, now.Add(-time.Hour)),
		} {
			post(signature).want(403)
		}
		if a := post(manifest.Forwarded.Sign(body, secret, now)).want(200); !slices.Equal(a.Fields["names"], []string{"x.bin"}) {
			t.Errorf("with a signature, Django read %s", a.body)
		}
	})

	t.Run("the admin in Chromium", func(t *testing.T) { p.useAdmin(t, files, data) })
}

func (p papers) useAdmin(t *testing.T, files string, data []byte) {
	var picture bytes.Buffer
	must(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 37, 5))))
	cover, paper := write(t, files, "cover.png", picture.Bytes()), filepath.Join(files, "é.bin")
	ctx, css := startBrowser(t), func(selector string) chromedp.CSS { return chromedp.CSS(selector) }
	save := func(leadsTo string) {
		t.Helper()
		must(t, chromedp.Do(ctx, chromedp.Click(css("[name=_continue]")), chromedp.WaitVisible(css(leadsTo))))
	}
	choose := func() {
		t.Helper()
		must(t, chromedp.Do(ctx, chromedp.SetUploadFiles(css("#id_file"), []string{paper}), chromedp.SetUploadFiles(css("#id_cover"), []string{cover}),
			chromedp.SetUploadFiles(css("#id_appendix_set-0-file"), []string{filepath.Join(files, "small.bin")})))
	}
	eval := func(script string) string {
		t.Helper()
		text, err := chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
		must(t, err)
		return text
	}

	must(t, chromedp.Do(ctx, chromedp.Navigate(p.url+"/admin/papers/paper/add/"), chromedp.SendKeys(css("#id_username"), "ann"),
		chromedp.SendKeys(css("#id_password"), secret+"\r"), chromedp.WaitVisible(css("#id_title"))))
	p.gains(t, 0, func() { choose(); save(".errornote") })
	p.gains(t, 3, func() {
		choose()
		must(t, chromedp.Do(ctx, chromedp.SendKeys(css("#id_title"), "admin")))
		save(".messagelist .success")
	})
	p.gains(t, 0, func() { // an edit without files leaves them as they are
		eval(`document.querySelector(".messagelist").remove(), ""`)
		save(".messagelist .success")
	})
	p.gains(t, 1, func() { // the upload script sends the file ahead of its form
		eval(`new Promise(done => {
			document.querySelector(".messagelist").remove();
			document.head.append(Object.assign(document.createElement("script"), {src: "/.sluice/upload.js", onload: () => done("")}));
		})`)
		must(t, chromedp.Do(ctx, chromedp.SetUploadFiles(css("#id_file"), []string{paper})))
		save(".messagelist .success")
		if !strings.Contains(p.gateway.Output(), "/.sluice/ahead") {
			t.Error("nothing was sent ahead")
		}
	})
	curl(t, files, eval(`document.querySelector(".field-file .file-upload a").href`)).want(200).is(data)
	if width := eval(`(async () => { const i = new Image(); i.src = document.querySelector(".field-cover a").href; await i.decode(); return "" + i.width })()`); width != "37" {
		t.Errorf("the cover is %s pixels wide", width)
	}
}
