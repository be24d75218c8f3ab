package app

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// application knows nothing of the gateway. It keeps the last request that it got.
type application struct {
	url   string
	calls atomic.Int32
	last  atomic.Pointer[seen]
}

type seen struct {
	*http.Request
	body string
}

// form returns the body with the tests' boundary in place of the gateway's.
func (s *seen) form() string {
	_, boundary, _ := strings.Cut(s.Header.Get("Content-Type"), "boundary=")
	return strings.ReplaceAll(s.body, boundary, "b0und")
}

func inFront(t *testing.T, yaml string, opts ...Options) (*server, *application) {
	a := new(application)
	a.url = backend(t, func(w http.ResponseWriter, r *http.Request) {
		a.calls.Add(1)
		body, _ := io.ReadAll(r.Body)
		a.last.Store(&seen{r, string(body)})
		w.Header()["Set-Cookie"] = []string{"a=1", "b=2; HttpOnly"}
		if w.Header()["Content-Type"] = nil; r.URL.Path == "/moved" {
			w.WriteHeader(http.StatusPermanentRedirect)
		}
		io.WriteString(w, "the application")
	}).URL
	return start(t, "upstream: "+a.url+"\n"+yaml, opts...), a
}

func TestRequestsPassAsTheyCame(t *testing.T) {
	s, a := inFront(t, "cors: {origins: ['*']}\nroutes: [{path: /upload}]")
	for _, line := range []string{
		"GET /", "GET /files/x", "GET /healthz?a=1;b=%zz", "GET /upload", "GET //a/../b%2Fc", "HEAD /tus/", "PROPFIND /dav", "OPTIONS /api", "POST /api", "DELETE /a%20b",
	} {
		method, target, _ := strings.Cut(line, " ")
		body := map[bool]string{true: `{"a":1}`}[method == "POST" || method == "PROPFIND"]
		w := s.dial(method, target, len(body), "Cookie: s=1; t=2", "X-Forwarded-For: 192.0.2.1", "X_Forwarded_Proto: https", "Content_Type: multipart/form-data",
			"Sluice-Owner: ann", "Connection: X-Hop", "X-Hop: 1").send(body)
		resp, err := http.ReadResponse(w.r, &http.Request{Method: method})
		r, got := readReply(t, resp, err).want(200), a.last.Load()
		if got.Method != method || got.RequestURI != target || got.Host != s.Addr || got.body != body {
			t.Errorf("%s arrived as %s %s at %s with %q", line, got.Method, got.RequestURI, got.Host, got.body)
		}
		got.Header.Del("Content-Length")
		if want := "map[Cookie:[s=1; t=2] X-Forwarded-For:[127.0.0.1] X-Forwarded-Host:[" + s.Addr + "] X-Forwarded-Proto:[http]]"; fmt.Sprint(got.Header) != want {
			t.Errorf("%s arrived with %v", line, got.Header)
		}
		if r.Header.Del("Date"); fmt.Sprint(r.Header) != "map[Content-Length:[15] Set-Cookie:[a=1 b=2; HttpOnly]]" {
			t.Errorf("%s was answered with %v", line, r.Header)
		}
	}
	calls := a.calls.Load()
	s.get("/.sluice/healthz").want(200)
	s.get("/.sluice/nothing").refused(404, "not_found")
	s.post("/.sluice/nothing", formOf("f@a=x")).refused(404, "not_found")
	s.do("OPTIONS", "/upload", nil, "Origin: https://a.example", "Access-Control-Request-Method: POST").want(204)
	if f := s.post("/upload", formOf("f@a=x")).created().Files[0]; f.URL != "/.sluice/files/"+f.ID || s.get(f.URL).Text != "x" || a.calls.Load() != calls {
		t.Errorf("the gateway's own route gave %+v, and the application had %d calls", f, a.calls.Load()-calls)
	}
}

func TestAnswersAreStreamed(t *testing.T) {
	big, next, left := strings.Repeat("0123456789", 500_000), make(chan struct{}), make(chan struct{}, 2)
	b := backend(t, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		switch r.URL.Path {
		case "/big":
			http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(big))
		case "/early":
			control.EnableFullDuplex()
			w.WriteHeader(403)
			io.WriteString(w, big)
		case "/cut":
			io.WriteString(w, big)
			panic(http.ErrAbortHandler)
		case "/echo":
			conn, rw, _ := control.Hijack()
			defer conn.Close()
			io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			io.Copy(conn, rw)
		case "/events":
			w.Header().Set("Content-Type", "text/event-stream")
			for {
				io.WriteString(w, "data: x\n")
				control.Flush()
				select {
				case <-next:
				case <-r.Context().Done():
					left <- struct{}{}
					return
				}
			}
		default:
			io.WriteString(w, big)
		}
	})
	s := start(t, "idle_timeout: 1s\nshutdown_grace: 1h\nupstream: "+b.URL)
	for _, method := range []string{"GET", "POST"} {
		if s.do(method, "/big", nil).Text != big || s.do(method, "/chunked", nil).Text != big || s.raw(method+" /chunked HTTP/1.0\r\nHost: a\r\n\r\n").Text != big {
			t.Errorf("%s: a large answer came back changed", method)
		}
		req, _ := http.NewRequest(method, s.URL+"/cut", nil)
		if resp, err := s.Client.Do(req); err != nil {
			t.Error(err)
		} else if _, err := io.ReadAll(resp.Body); err == nil {
			t.Errorf("%s: an answer that broke off looks whole", method)
		}
	}
	if got := s.get("/big", "Range: bytes=11-13").want(206).Text; got != "123" {
		t.Errorf("the range is %q", got)
	}
	s.get("/big", "If-Modified-Since: "+time.Now().UTC().Format(http.TimeFormat)).want(304)
	if s.dial("PUT", "/early", 1<<30).send("x").reply().want(403).Text != big {
		t.Error("an early answer was cut off")
	}

	listen := func() (*wire, *bufio.Reader) {
		w := s.dial("GET", "/events", 0, "Accept: text/event-stream")
		resp, err := http.ReadResponse(w.r, nil)
		if err != nil {
			t.Fatal(err)
		}
		return w, bufio.NewReader(resp.Body)
	}
	expect := func(r *bufio.Reader, want string) {
		t.Helper()
		if line, err := r.ReadString('\n'); line != want {
			t.Fatalf("got %q, %v; want %q", line, err, want)
		}
	}
	socket := s.dial("GET", "/echo", 0, "Connection: Upgrade", "Upgrade: websocket")
	socket.reply().want(101)
	w, events := listen()
	expect(events, "data: x\n")
	time.Sleep(1500 * time.Millisecond) // both may be silent for longer than a client that sends a request
	next <- struct{}{}
	expect(events, "data: x\n")
	expect(socket.send("ping\n").r, "ping\n")
	w.Close()
	<-left
	listen()
	s.Stop() // it does not wait for them
	<-left
}

const sentForm = "--b0und\r\nContent-Disposition: form-data; name=\"z\"\r\nContent-Type: text/plain; charset=iso-8859-1\r\n\r\n\xe9\r\n\n\r\n" +
	"--b0und\r\ncontent-disposition: form-data; name=\"f[]\"; filename=\"dir/say %%22h\xc3\xaf%%22.txt\"\r\nX-Own: 1\r\nContent-Type: a/b\r\n\r\n%s\r\n" +
	"--b0und\r\nContent-Disposition: form-data; name=\"f[]\"; filename=\"\"\r\nContent-Type: application/octet-stream\r\n\r\n\r\n" +
	"--b0und\r\nContent-Disposition: form-data; name=a\r\nContent-Length: 1\r\n\r\n1\r\n--b0und--\r\n"

func TestAFormReachesTheApplicationWholeAndIntact(t *testing.T) {
	dir := t.TempDir()
	s, a := inFront(t, "spool: {dir: '"+dir+"'}")
	for _, content := range []string{"x", strings.Repeat("0123456789\r\n", 300_000)} {
		form := fmt.Sprintf(sentForm, content)
		for method, send := range map[string]func() *reply{
			"POST": func() *reply { return s.post("/docs/7?a=b", form) },
			"PUT":  func() *reply { return s.chunked("PUT", "/docs/7?a=b", form, "", formHeader) },
			"PATCH": func() *reply {
				return s.do("PATCH", "/docs/7?a=b", strings.NewReader(gzipped(form)), formHeader, "Content-Encoding: gzip")
			},
		} {
			r, got := send().want(200), a.last.Load()
			if got.form() != form || got.Method != method || got.RequestURI != "/docs/7?a=b" || got.ContentLength != int64(len(got.body)) ||
				got.Header.Get("Content-Encoding") != "" || r.Text != "the application" {
				t.Errorf("%s arrived as %s %s with %v:\n%.600q", method, got.Method, got.RequestURI, got.Header, got.form())
			}
		}
	}

	calls, form := a.calls.Load(), formOf("f@a="+strings.Repeat("x", 100_000))
	slow := s.dial("POST", "/", len(form), formHeader).send(form[:len(form)-1])
	eventually(t, "the upload", func() bool { return s.uploads.Load() == 1 })
	if left, _ := os.ReadDir(dir); len(left) > 0 && os.PathSeparator == '/' || a.calls.Load() != calls {
		t.Errorf("while a form arrives, the spool shows %v and the application has %d calls", left, a.calls.Load()-calls)
	}
	slow.send("\n").reply().want(200)
	s.dial("POST", "/", 2<<30, formHeader, "Expect: 100-continue").reply().refused(413, "request_too_large", "1 GiB")
}

func TestTheApplicationReadsAFormAsTheGatewayDid(t *testing.T) {
	s, a := inFront(t, "routes: [{path: '/*', chain: [by-name]}]", withByName)
	part := func(headers, content string) string { return "--b0und\r\n" + headers + "\r\n\r\n" + content + "\r\n" }
	const cd, end = "Content-Disposition: form-data; ", "--b0und--\r\n"
	plain := part(cd+`name="f"; filename="a.png"`, "x")
	for sent, want := range map[string]string{
		part(cd+`name="f"; filename="a.php"; filename*=utf-8''a.png`, "x"):                                                                  plain,
		part(cd+`filename*=utf-8''a.png; name=f`, "x"):                                                                                      plain,
		part(cd+`name="f"; filename="=?utf-8?B?YS5wbmc=?="`, "x"):                                                                           plain,
		part(cd+"name=\"f\"; filename=\"a.\x00png\"", "x"):                                                                                  plain,
		part(cd+`name="f"; filename="a.png"`+"\r\nContent-Transfer-Encoding: base64", "eA=="):                                               plain,
		part(cd+`name="f"; filename="skip"`, strings.Repeat("x", 100_000)) + plain:                                                          plain,
		strings.ReplaceAll(plain, "\r\n", "\n") + "--b0und--\n\x00":                                                                         plain,
		part(cd+`name="f"; filename="say \"hi\""`, "x"):                                                                                     part(cd+`name="f"; filename="say \"hi\""`, "x"),
		part(cd+`name=f; filename=a.png; filename*=utf-8''a.png`, "x"):                                                                      part(cd+`name=f; filename=a.png; filename*=utf-8''a.png`, "x"),
		part(cd+`name="f"; filename="a"`+"\r\nContent-Type: multipart/mixed; boundary=i", "x"):                                              part(cd+`name="f"; filename="a"`+"\r\nContent-Type: application/octet-stream", "x"),
		part(cd+"name=\"f\"\r\nContent-Type: multipart/mixed; boundary=i", "--i\r\n"+cd+"name=\"g\"; filename=\"a.png\"\r\n\r\nx\r\n--i--"): plain,
		part(cd+`name="f"; filename="a.png"`+"\r\nContent-Length: 0", "x"):                                                                  "",
		part(cd+`name="f"; filename="a; filename=b.php; c.png"`, "x"):                                                                       "",
		part(cd+`name="f"; filename="a.ph&#112;"`, "x"):                                                                                     "",
		part(cd+"name=\"f\"; filename=\"a.ph\u200bp\"", "x"):                                                                                "",
		part(cd+`name="f\"g"; filename="a\";.png"`, "x"):                                                                                    part(cd+`name="f%22g"; filename="a%22;.png"`, "x"),
		part(cd+`name="f" filename="a.png"`, "x"):                                                                                           plain,
		part(cd+`name="f; FileName=b.php"`, "x"):                                                                                            "",
	} {
		calls := a.calls.Load()
		r := s.post("/", strings.TrimSuffix(sent+end, "\x00"+end))
		if want == "" && (r.StatusCode != 400 || a.calls.Load() != calls) || want != "" && (r.StatusCode != 200 || a.last.Load().form() != want+end) {
			t.Errorf("%.200q got %d %s", sent, r.StatusCode, r.Text)
			if got := a.last.Load(); got != nil {
				t.Logf("the application last saw %.300q", got.form())
			}
		}
	}
	for _, contentType := range []string{"multipart/form-data x; boundary=b0und", "text/plain, multipart/form-data; boundary=b0und", "multipart/mixed; boundary=b0und"} {
		s.do("POST", "/", strings.NewReader(plain+end), "Content-Type: "+contentType).want(415)
	}
	s.do("POST", "/", strings.NewReader(plain+end), "Content-Type: multipart/form-data; charset=utf-16; boundary=b0und").want(400)
}

func TestPartsOfASiteHaveTheirOwnPolicy(t *testing.T) {
	s, a := inFront(t, `routes:
- {path: "/docs/{id}/edit", limits: {max_file_size: 1}}
- {path: /admin/*, chain: [{sniff: {allow: [image/png]}}]}
- {path: /avatar.php, relay: true, validate: {f: {extensions: [png]}}}
- {path: "/keep/{id}", chain: [store]}`)
	form := formOf("f@a.txt=12")
	for target, status := range map[string]int{
		"/docs/7/edit": 413, "/docs/7/edit/": 413, "/DOCS//7/%65dit;x": 413, "/docs/7": 200, "/docs/7/edit/more": 200, "/x/../docs/7/edit": 400,
		"/admin": 415, "/admin/a/b": 415, "/administer": 200, "/avatar.php": 422, "/keep/1": 201,
	} {
		for _, method := range []string{"POST", "PUT", "PATCH"} {
			calls := a.calls.Load()
			if r := s.dial(method, target, len(form), formHeader).send(form).reply(); r.StatusCode != status || (a.calls.Load() != calls) != (status == 200) {
				t.Errorf("%s %s got %d, want %d", method, target, r.StatusCode, status)
			}
		}
		s.dial("GET", target, 0).reply().want(200)
	}
	page := s.post("/docs/7/edit", form, "Accept: text/html", "Sec-Fetch-Mode: navigate").want(413)
	if !strings.HasPrefix(page.Header.Get("Content-Type"), "text/html") {
		t.Errorf("a browser gets %s", page.Text)
	}

	alone := start(t, "routes: [{path: '/docs/{id}'}]")
	alone.do("PATCH", "/docs/7", strings.NewReader(form), formHeader).created()
	alone.put("/docs/7", "x").refused(415, "not_a_form")
	alone.post("/docs", form).want(404)
}

func TestTheSpoolIsBounded(t *testing.T) {
	s, _ := inFront(t, "spool: {size: 1MiB}\ntrusted_proxies: [127.0.0.1]")
	form := formOf("f@a=" + strings.Repeat("x", 450_000))
	from := func(host int) string { return fmt.Sprint("X-Forwarded-For: 192.0.2.", host) }
	hold := func(host int) *wire {
		w := s.dial("POST", "/", len(form), formHeader, from(host)).send(form[:len(form)-1])
		time.Sleep(200 * time.Millisecond) // or the probe could take the room first
		return w
	}
	full := func(host int) {
		t.Helper()
		eventually(t, "a full spool", func() bool { return s.post("/", form, from(host)).StatusCode == 503 })
	}
	first := hold(1)
	full(1)
	s.post("/", form, from(2)).want(200)
	second := hold(2)
	full(3)
	first.Close()
	second.send("\n").reply().want(200)
	eventually(t, "an empty spool", func() bool { return s.post("/", formOf("f@a="+strings.Repeat("x", 1_000_000))).StatusCode == 200 })
	s.post("/", formOf("f@a="+strings.Repeat("x", 2<<20))).refused(413, "request_too_large", "spool.size")
}

func TestAnAbsentApplication(t *testing.T) {
	b := backend(t, nil)
	b.Close()
	s := start(t, "upstream: "+b.URL)
	s.get("/").refused(502, "backend_unreachable")
	s.post("/", formOf("f@a=x")).refused(502, "backend_unreachable")
	s.put("/", "x").refused(502, "backend_unreachable")
}

func TestFilesThatWentAheadArePutBack(t *testing.T) {
	s, a := inFront(t, "spool: {size: 1MiB}\nroutes: [{path: /small, relay: true, limits: {max_request_size: 1000}, validate: {f: {extensions: [txt]}}}, {path: /keep}]")
	create := func(form, name string, size int, headers ...string) *reply {
		return s.do("POST", "/.sluice/ahead/", nil, append(headers, tusVersion, "Upload-Concat: partial", "Sluice-Form: "+form, fmt.Sprint("Upload-Length: ", size),
			"Upload-Metadata: field Zg==,filetype dGV4dC9jc3Y=,filename "+base64.StdEncoding.EncodeToString([]byte(name)))...)
	}
	send := func(content string) (id, cookie string) {
		r := create("/", "a.txt", len(content)).want(201)
		cookie, _, _ = strings.Cut("Cookie: "+r.Header.Get("Set-Cookie"), ";")
		s.patch(r.Header.Get("Location"), 0, content, cookie).want(204)
		return path.Base(r.Header.Get("Location")), cookie
	}
	form := func(contentType, content string) string {
		return strings.Replace(formOf("a=1", "f@a.txt="+content, "z=2"), "application/octet-stream", contentType, 1)
	}
	content := strings.Repeat("0123456789", 60_000)
	id, cookie := send(content)
	_, stranger := send("x")
	create("/", "a.txt", len(content)).refused(503, "spool_full")
	create("/small", "a.txt", 1001).want(413)
	create("/small", "a.exe", 1).want(422)
	s.do("POST", "/.sluice/ahead/", nil, tusVersion, "Upload-Length: 0").want(400)

	ahead := form("message/external-body", id)
	s.head("/.sluice/ahead/"+id, stranger).want(404)
	s.post("/", ahead, stranger).refused(410, "upload_expired")
	s.post("/", ahead).refused(410, "upload_expired")
	if a.calls.Load() > 0 {
		t.Fatal("the application was called")
	}
	s.post("/moved", ahead, cookie).want(308) // which a browser follows with the same form
	if s.post("/", ahead, cookie).want(200); a.last.Load().form() != form("text/csv", content) {
		t.Errorf("the application got %.400q", a.last.Load().form())
	}
	eventually(t, "the upload to go", func() bool { return s.head("/.sluice/ahead/"+id, cookie).StatusCode == 404 })

	id, cookie = send(content) // there is room again
	s.post("/small", form("message/external-body", id), cookie).refused(413, "request_too_large")
	s.wantFiles(0)
	id, cookie = send("a,b")
	s.wantStored(s.post("/keep", form("message/external-body", id), cookie), "a.txt", "a,b")
}

func TestReload(t *testing.T) {
	const yaml = "auth: {api_keys: [{key: %s, owner: ann}]}\nroutes: [{path: /upload, limits: {max_file_size: %d}, chain: [{quota: {owner: 10}}, store]}%s]\n"
	s := start(t, fmt.Sprintf(yaml, annKey, 5, ""))
	reload := func(text string) error {
		cfg, err := loadYAML(t, text)
		if err != nil {
			t.Fatal(err)
		}
		cfg.Storage, cfg.HTTP2 = s.Dir, onNetHTTP
		return s.Reload(cfg)
	}
	running := s.dial("PUT", "/upload/a", 5, as(annKey)).send("he")
	eventually(t, "the upload", func() bool { return s.uploads.Load() == 1 })
	unfinished := s.create("Upload-Length: 2", as(annKey))
	for text, want := range map[string]string{
		"listen: 127.0.0.1:1": "listen needs a restart", "routes: [{path: /a, chain: [nonsense]}]": "nonsense",
		"routes: [{path: /a, storage: '" + t.TempDir() + "'}, {path: /b, storage: /dev/null/x}]": "cannot be used",
	} {
		if err := reload(text); err == nil || !strings.Contains(err.Error(), want) || len(s.stores) != 1 {
			t.Errorf("%s: %v, with %d stores open", text, err, len(s.stores))
		}
	}
	s.put("/upload/a", "123456", as(annKey)).refused(413, "file_too_large")

	if err := reload(fmt.Sprintf(yaml, bobKey, 4, ", {path: /more}")); err != nil {
		t.Fatal(err)
	}
	file := running.send("llo").reply().created().Files[0]
	running.send("GET " + file.URL + " HTTP/1.1\r\nHost: a\r\n" + as(annKey) + "\r\n\r\n").reply().want(401)
	s.put("/upload/a", "12345", as(bobKey)).refused(413, "file_too_large")
	s.put("/upload/a", "1234", as(bobKey)).refused(413, "quota_exceeded")
	s.patch(unfinished, 0, "ab", as(bobKey)).want(204)
	s.put("/upload/a", "123", as(bobKey)).created()
	s.put("/more/a", "123456", as(bobKey)).created()
}
