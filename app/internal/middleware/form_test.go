package middleware_test

import (
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/middleware"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

func TestForms(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		for _, mounts := range [][2]bool{{false, true}, {true, false}, {true, true}} {
			a := k.app(appConfig{bodyLimit: 100_000})
			if mounts[0] {
				a.use(k.new())
			}
			if mounts[1] {
				a.post("/", k.new())
			}
			a.post("/", k.describe)
			c := dial(t, a.start(t))
			for _, frame := range framings {
				for _, size := range []int{0, 4096, 3 << 20} {
					content := random(size)
					c.Send(frame("POST /", form(field("a", "1"), file(content), field("b", "é")), multipartType)).
						Want(200, "<a=1&b=%C3%A9 doc/a.bin/"+sum(content)+">")
				}
				long := strings.Repeat("x", 20_000)
				c.Send(frame("POST /", "a=1&a=2", urlencodedType)).Want(200, "<a=1&a=2>")
				c.Send(frame("POST /", "a="+long, urlencodedType)).Want(200, "<a="+long+">")
				dial(t, c.RemoteAddr().String()).Send(frame("POST /", "")).Want(200, "<>")
			}
			c.Send(sized("POST /", "{}", jsonType)).Want(200, "<>")
			c.Send(sized("POST /", "", multipartType)).Want(200, "<>")
			c.Send("POST / HTTP/1.1\r\nHost: example.com\r\n\r\n").Want(200, "<>")

			body := form(field("a", "1"))
			c.Send(head("POST /", len(body), multipartType, "Expect: 100-continue")).Want(100)
			c.Send(body).Want(200, "<a=1>")
			c.Send(sized("POST /", body, multipartType, "Content-Encoding: br")).Want(415, "Content-Encoding")
		}
	})
}

func TestAppTest(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		a := k.app(appConfig{})
		a.post("/", k.new(config{Limits: upload.Limits{MaxFileSize: 1 << 20}}), k.describe)
		for size, want := range map[int]string{1 << 20: sum(random(1 << 20)), 1<<20 + 1: "file_too_large", 3 << 20: "file_too_large"} {
			req := httptest.NewRequest("POST", "/", strings.NewReader(form(file(random(size)))))
			req.Header.Set("Content-Type", "multipart/form-data; boundary=frontier")
			resp, err := a.test(req)
			if err != nil {
				t.Fatal(err)
			}
			if body, _ := io.ReadAll(resp.Body); !strings.Contains(string(body), want) {
				t.Errorf("%d bytes: got %d %s", size, resp.StatusCode, body)
			}
		}
	})
}

func TestSeveralGiBInFlatMemory(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		size := 2049
		if testing.Short() || raceEnabled {
			size = 128
		}
		var got atomic.Int64
		a := k.app(appConfig{})
		a.use(k.new())
		a.post("/", k.new(config{Handlers: chain(count(&got)), Limits: upload.Limits{MaxFileSize: 3 << 30}}), k.describe)
		c := dial(t, a.start(t))
		flat(t, func() {
			c.Send(head("POST /", len(form(file("")))+size<<20, multipartType), fileStart).SendMiB(size, mib)
			c.Send("\r\n", formEnd).Want(200)
		})
		if got.Load() != int64(size)<<20 {
			t.Errorf("the handler got %d bytes", got.Load())
		}
	})
}

func TestChangingTheChain(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		keep := func(h ...upload.Handler) []upload.Handler { return append(h, &handlers.Memory{}) }
		a := k.app(appConfig{})
		a.use(step(func(c ctx) error { return k.prepend(c, tag("e")) }), k.new(config{Handlers: chain(tag("outer"))}))
		a.post("/edit", k.new(config{Handlers: chain(tag("c"))}), step(func(c ctx) error {
			return errors.Join(k.prepend(c, tag("1"), tag("2")), k.append(c, tag("3")), k.append(c, keep()...))
		}), k.describe)
		a.post("/replace", step(func(c ctx) error {
			return errors.Join(k.replace(c, keep(tag("r"))...), k.prepend(c, tag("p")))
		}), k.new(config{Handlers: chain(tag("c"))}), k.describe)
		a.post("/late", func(c ctx) error {
			first, _ := k.form(c)
			for i, err := range []error{
				k.prepend(c), k.append(c), k.replace(c), k.setLimits(c, upload.Limits{}), k.setEncoding(c, ""), k.setFileName(c, ""),
			} {
				if !errors.Is(err, middleware.ErrParsed) {
					t.Errorf("change %d: got %v", i, err)
				}
			}
			if second, _ := k.form(c); first == nil || first != second {
				t.Error("the form was parsed twice")
			}
			return c.Next()
		}, k.new(config{Handlers: chain()}), k.describe)

		c, body := dial(t, a.start(t)), form(file("-"))
		c.Send(sized("POST /edit", body, multipartType)).Want(200, sum("-12ec3"))
		c.Send(sized("POST /replace", body, multipartType)).Want(200, sum("-pr"))
		c.Send(sized("POST /late", body, multipartType)).Want(500, "already_parsed", "already read")
	})
}

func TestSettings(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		var kept []byte
		var largest int
		a := k.app(appConfig{})
		a.use(k.new(config{Limits: upload.Limits{MaxFiles: 1, MaxFileSize: 4}, Encoding: "iso-8859-1"}))
		a.post("/outer", k.describe)
		a.post("/inner", k.new(config{Limits: upload.Limits{MaxFileSize: 8}}), k.describe)
		a.post("/request", step(func(c ctx) error {
			return errors.Join(k.setLimits(c, upload.Limits{MaxFileSize: 2}), k.setEncoding(c, "koi8-r"))
		}), k.new(config{Limits: upload.Limits{MaxFileSize: 8}}), k.describe)
		a.post("/chunks", k.new(config{
			ChunkSize: 8, PoisonChunks: true, Limits: upload.Limits{MaxFileSize: 100},
			Handlers: chain(filter(func(b []byte) ([]byte, error) {
				kept, largest = b, max(largest, len(b))
				return nil, nil
			})),
		}), func(c ctx) error {
			_, err := k.form(c)
			return c.SendString(fmt.Sprint(err, largest, strings.Contains(string(kept), "x")))
		})
		c := dial(t, a.start(t))
		post := func(path string, parts ...string) { c.Send(sized("POST "+path, form(parts...), multipartType)) }
		for path, limit := range map[string]int{"/outer": 4, "/inner": 8, "/request": 2} {
			post(path, file(random(limit)))
			c.Want(200)
			post(path, file(random(limit+1)))
			c.Want(413, fmt.Sprintf("limit of %d bytes", limit))
			post(path, file(""), file(""))
			c.Want(413, "too_many_files")
		}
		post("/inner", field("a", "\xe9"))
		c.Want(200, "a=%C3%A9")
		post("/request", field("a", "\xe9"))
		c.Want(200, "a=%D0%98")
		post("/chunks", file(strings.Repeat("x", 100)))
		c.Want(200, "<nil> 8 false")
	})
}

// ledger notes how the upload ended.
type ledger struct {
	filter
	endings chan string
}

func (l ledger) Commit(*upload.Form) error { l.endings <- "committed"; return nil }
func (l ledger) UploadInterrupted(error)   { l.endings <- "interrupted" }

func TestDeferCommit(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		l := ledger{tag(""), make(chan string, 4)}
		a := k.app(appConfig{})
		a.post("/", k.new(config{DeferCommit: true, Handlers: chain(l)}), func(c ctx) error {
			form, err := k.form(c)
			if err == nil && form.Values.Has("ok") {
				err = form.Commit()
			}
			return err
		})
		c := dial(t, a.start(t))
		for name, want := range map[string]string{"ok": "committed", "no": "interrupted"} {
			c.Send(sized("POST /", form(file("x"), field(name, "")), multipartType)).Want(200)
			if len(l.endings) != 1 || <-l.endings != want {
				t.Errorf("the form was not just %s", want)
			}
		}
	})
}

func TestRaw(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		raw := k.mount(config{Limits: upload.Limits{MaxFileSize: 1 << 20}, Handlers: func(ctx) []upload.Handler {
			return append([]upload.Handler{&handlers.Digest{}}, handlers.Default()...)
		}}, true)
		a := k.app(appConfig{bodyLimit: 100_000})
		a.use(k.new())
		a.add("PUT", "/files/:name", raw, k.describe)
		a.post("/named", raw, func(c ctx) error {
			k.setFileName(c, "../b.csv")
			form, err := k.form(c)
			if err != nil {
				return err
			}
			f := form.File("file")
			return c.SendString(fmt.Sprintln(f.Name, f.ContentType, f.Charset, f.Header))
		})
		addr := a.start(t)
		c := dial(t, addr)
		for _, frame := range framings {
			for _, size := range []int{0, 10, 1 << 20} {
				for _, contentType := range []string{jsonType, urlencodedType, multipartType} {
					c.Send(frame("PUT /files/r%C3%A9+a%20b.txt?x=1", random(size), contentType)).
						Want(200, "< file/ré+a b.txt/"+sum(random(size))+">")
				}
			}
			dial(t, addr).Send(frame("PUT /files/a", random(1<<20+1))).Want(413, "file_too_large")
		}
		const md5OfX = "ndTkYSaMgDT1yFZOFVxnpg=="
		c.Send(sized("POST /named", "x", "Content-Type: Text/CSV; charset=utf-8", "Cookie: a=b", "Content-MD5: "+md5OfX)).
			Want(200, "b.csv text/csv utf-8 [{Content-Type Text/CSV; charset=utf-8} {Content-MD5 "+md5OfX+"}]")
		for _, digest := range []string{"Content-MD5: " + md5OfX, "Content-Digest: md5=:" + md5OfX + ":", "Repr-Digest: other=:AA==:\r\nRepr-Digest: md5=:" + md5OfX + ":"} {
			c.Send(sized("PUT /files/a", "x", digest)).Want(200)
			c.Send(sized("PUT /files/a", "y", digest)).Want(400, "digest")
		}
		c.Send(sized("PUT /files/a", "x", "Content-Range: bytes 0-0/2")).Want(400, "Content-Range")
	})
}

func TestSaving(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		dir := t.TempDir()
		// On Linux, the temporary files go to another volume than dir's.
		if other, err := os.MkdirTemp("/dev/shm", "sluice"); err == nil {
			t.Cleanup(func() { os.RemoveAll(other) })
			t.Setenv("TMPDIR", other)
		}
		a := k.app(appConfig{})
		a.post("/", k.new(), func(c ctx) error {
			form, err := k.form(c)
			if err == nil {
				_, err = form.File("doc").Save(filepath.Join(dir, form.Values.Get("as")))
			}
			return err
		})
		c := dial(t, a.start(t))
		modes := map[os.FileMode]bool{}
		for name, size := range map[string]int{"small": 1 << 10, "large": 10 << 20} {
			c.Send(sized("POST /", form(file(random(size)), field("as", name)), multipartType)).Want(200)
			if got, err := os.ReadFile(filepath.Join(dir, name)); string(got) != random(size) {
				t.Fatalf("%s: %d bytes, %v", name, len(got), err)
			}
			info, _ := os.Stat(filepath.Join(dir, name))
			modes[info.Mode()] = true
		}
		if left, _ := os.ReadDir(os.TempDir()); len(modes) != 1 || len(left) > 0 {
			t.Errorf("modes %v, temporary files %v", modes, left)
		}
	})
}

func TestBodiesAreTakenAsMeant(t *testing.T) {
	both(t, func(t *testing.T, k kit) {
		checked := config{Limits: upload.Limits{MaxFileSize: 1 << 20}, Handlers: func(ctx) []upload.Handler {
			return append([]upload.Handler{&handlers.Digest{}}, handlers.Default()...)
		}}
		a := k.app(appConfig{bodyLimit: 1000})
		a.use(k.new(checked))
		a.post("/", k.describe)
		a.post("/japanese", k.new(config{Encoding: "shift_jis"}), k.describe)
		a.add("PUT", "/:name", k.mount(config{}, true), k.describe)
		addr, content := a.start(t), random(20_000)
		packed := func(body string) string { return string(fasthttp.AppendGzipBytes(nil, []byte(body))) }
		const gzipped = "Content-Encoding: gzip"
		for _, frame := range framings {
			for request, want := range map[string]string{
				frame("POST /", form(file(content)), "Content-Type: multipart/mixed; boundary=frontier"):                                 sum(content),
				frame("POST /", form(file(content)), "Content-Type: multipart/related; boundary=frontier"):                               sum(content),
				frame("POST /", packed(form(file(content))), multipartType, gzipped):                                                     sum(content),
				frame("POST /", "a=1", urlencodedType, "Content-Encoding: UTF-8"):                                                        "<a=1>",
				frame("PUT /b.bin", packed(content), gzipped):                                                                            sum(content),
				frame("PUT /b.bin", form(field("a", "1"), file(content)), multipartType):                                                 "<a=1 file/b.bin/" + sum(content),
				frame("POST /japanese", strings.Replace(form(file("x")), "a.bin", "\"\x97\x5c\x92\xe8\x95\x5c.pdf\"", 1), multipartType): "予定表.pdf",
			} {
				dial(t, addr).Send(request).Want(200, want)
			}
			dial(t, addr).Send(frame("PUT /a", packed(string(mib)+"x"), gzipped)).Want(413, "file_too_large")
			dial(t, addr).Send(frame("PUT /a", form(file("x"), file("y")), multipartType)).Want(400, "not_one_file")
			dial(t, addr).Send(frame("PUT /a", form(field("a", "1")), multipartType)).Want(400, "not_one_file")
		}
		for content, status := range map[string]int{"x": 200, "y": 400} {
			dial(t, addr).Send(head("PUT /a", -1, "Trailer: Content-Digest"),
				"1\r\n", content, "\r\n0\r\nContent-Digest: md5=:ndTkYSaMgDT1yFZOFVxnpg==:\r\n\r\n").Want(status)
		}
		dial(t, addr).Send("PUT /a HTTP/1.0\r\n\r\ncontent").Want(411, "length_required")
		dial(t, addr).Send("POST / HTTP/1.0\r\n", multipartType, "\r\n\r\n", form(file("x"))).Want(411, "length_required")
		dial(t, addr).Send("PUT /a HTTP/1.0\r\ncontent-length: 0\r\n\r\n").Want(200, sum(""))
	})
}
