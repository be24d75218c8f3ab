package forward

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload"
)

const secret = "0123456789abcdef"

func forwarder(t *testing.T, target config.Target) *Forwarder {
	target.Timeout = config.Duration(time.Minute)
	f, err := New(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Close)
	return f
}

func backend(t *testing.T, path string, handler http.HandlerFunc) *Forwarder {
	s := httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return forwarder(t, config.Target{URL: s.URL + path, Secret: secret})
}

func fields(pairs ...string) upload.Values {
	var v upload.MutableValues
	for i := 0; i < len(pairs); i += 2 {
		v.Append(pairs[i], pairs[i+1])
	}
	return v.Values
}

func thousandFiles() manifest.Manifest {
	m := manifest.Manifest{Route: "/upload", Owner: "zoë", RequestID: "r1"}
	for i := range 1000 {
		m.Files = append(m.Files, manifest.File{
			ID: fmt.Sprintf("%032x", i), Field: "files[]", Name: fmt.Sprintf(`履歴書 "%d"&a=b+%%.txt`, i), Size: 1 << 40, Key: "k",
		})
	}
	return m
}

func parts(r Result) (Outcome, *Answer, error) { return r.Outcome, r.Answer, r.Err }

func send(t *testing.T, f *Forwarder, req Request) *Answer {
	t.Helper()
	outcome, answer, err := parts(f.Send(t.Context(), req))
	if outcome != Accepted || err != nil {
		t.Fatalf("got %v, %v", outcome, err)
	}
	return answer
}

func TestForm(t *testing.T) {
	want := thousandFiles()
	req := Request{Manifest: want, Fields: fields("b", "1", "é", "日本\r\n&=", "b", "", "sluice", "2", "sluicegate", "3")}
	all := req.Fields.Copy()
	for _, name := range []string{
		"sluice_manifest", "SLUICE_Manifest", " sluice.manifest", "sluice manifest", "sluice[manifest", "[sluice_manifest]",
		"sluice_manifest[files][0]", "sluice_manifest\x00x", "ſluice_manifest",
	} {
		all.Append(name, `{"owner":"forged"}`)
	}
	req.Fields = all.Values
	send(t, backend(t, "/", func(_ http.ResponseWriter, r *http.Request) {
		if got, err := manifest.Verify(r, secret); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("the manifest differs: %v", err)
		}
		body, _ := io.ReadAll(r.Body)
		if _, rest, _ := strings.Cut(string(body), "&"); rest != "b=1&%C3%A9=%E6%97%A5%E6%9C%AC%0D%0A%26%3D&b=&sluice=2&sluicegate=3" {
			t.Errorf("the fields are %s", rest)
		}
	}), req)
}

func TestHeadersAndQuery(t *testing.T) {
	header := http.Header{}
	for _, name := range []string{
		"sluice-signature", "Sluice_Signature", "SLUICE-OWNER", "X_Sluice_Owner", "X-Forwarded-For", "x_forwarded_for", "X-Forwarded-Port",
		"Forwarded", "X-Real-Ip", "X_Request_Id", "Host", "Expect", "Content-Type", "content_length", "Content-Encoding", "Content-MD5",
		"Tus-Resumable", "Upload-Offset", "X-HTTP-Method-Override", "Keep-Alive", "TE", "Upgrade", "Proxy", "Proxy-Authorization", "X-Hop",
	} {
		header[name] = []string{"forged"}
	}
	for _, h := range [][2]string{{"Connection", "x-hop, sluice-signature"}, {"Cookie", "a=1; b=2"}, {"Authorization", "Bearer t"}, {"x-two", "1"}, {"x-two", "é"}} {
		header.Add(h[0], h[1])
	}
	header.Set("X-Broken", "a\x00b")
	send(t, backend(t, "/in?app=1", func(_ http.ResponseWriter, r *http.Request) {
		if _, err := manifest.Verify(r, secret); err != nil || len(r.Header[manifest.SignatureHeader]) != 1 {
			t.Errorf("the signature is %q: %v", r.Header[manifest.SignatureHeader], err)
		}
		r.Header.Del(manifest.SignatureHeader)
		r.Header.Del("Content-Length")
		want := http.Header{
			"Content-Type": {"application/x-www-form-urlencoded"}, "Cookie": {"a=1; b=2"}, "Authorization": {"Bearer t"}, "X-Two": {"1", "é"},
			"X-Forwarded-For": {"192.0.2.7"}, "X-Forwarded-Proto": {"https"}, "X-Forwarded-Host": {"files.example"},
			"X-Request-Id": {"r1"}, "Sluice-Owner": {"zo%C3%AB%0D%0A"},
		}
		if !reflect.DeepEqual(r.Header, want) || r.Host == "forged" {
			t.Errorf("the headers are %v", r.Header)
		}
		if r.RequestURI != "/in?app=1&album=%C3%A9&x=1%3Bsluice_manifest%3D2" {
			t.Errorf("the target is %s", r.RequestURI)
		}
	}), Request{
		Manifest: manifest.Manifest{Owner: "zoë\r\n", RequestID: "r1"}, Header: header,
		Query:    "token=s&%74oken=s&album=%C3%A9&APP=2&app[]=3&sluice%5Fmanifest=1&x=1;sluice_manifest=2",
		ClientIP: "192.0.2.7", Proto: "https", Host: "files.example",
	})
}

func TestAnswer(t *testing.T) {
	answer := send(t, backend(t, "/", func(w http.ResponseWriter, _ *http.Request) {
		for name, values := range (http.Header{
			"Location": {"/next"}, "Set-Cookie": {"a=1; Path=/a", "a=2; Path=/b"}, "Content-Type": {"text/html"}, "Content-Encoding": {"br"},
			"Vary": {"Cookie"}, "Access-Control-Allow-Origin": {"*"}, "Keep-Alive": {"timeout=5"}, "Cache-Control": {"max-age=1"},
		}) {
			w.Header()[name] = values
		}
		w.WriteHeader(303)
		w.(http.Flusher).Flush()
		io.WriteString(w, "see other")
	}), Request{})
	want := &Answer{Status: 303, Body: []byte("see other"), Header: http.Header{
		"Location": {"/next"}, "Set-Cookie": {"a=1; Path=/a", "a=2; Path=/b"}, "Content-Type": {"text/html"}, "Content-Encoding": {"br"},
		"Vary": {"Cookie"}, "Access-Control-Allow-Origin": {"*"}, "Cache-Control": {"max-age=1"},
	}}
	if !reflect.DeepEqual(answer, want) {
		t.Errorf("got %+v", answer)
	}
}

func TestHostAndCredentials(t *testing.T) {
	f := backend(t, "/", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host, " ", r.Header["Authorization"]) })
	f.url.User = url.UserPassword("u", "p")
	for _, c := range []struct {
		keep       bool
		host, want string
	}{
		{false, "files.example", f.url.Host}, {true, "files.example:8443", "files.example:8443"},
		{true, "", f.url.Host}, {true, "a/b c", f.url.Host},
	} {
		f.target.KeepHost = c.keep
		if got := send(t, f, Request{Host: c.host, Header: http.Header{"Authorization": {"Bearer t"}}}).Body; string(got) != c.want+" [Basic dTpw]" {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestRedirects(t *testing.T) {
	f := backend(t, "/", func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/login", http.StatusFound) })
	browser := http.Header{"Accept": {"text/html,*/*"}}
	for _, c := range []struct {
		meaning string
		req     Request
		outcome Outcome
		status  int
	}{
		{"", Request{}, Accepted, 302},
		{"", Request{Resumable: true}, Unknown, 403},
		{"success", Request{Resumable: true}, Accepted, 302},
		{"failure", Request{}, Refused, 403},
		{"failure", Request{Header: browser}, Refused, 302},
		{"failure", Request{Header: browser, Resumable: true}, Refused, 403},
	} {
		f.target.RedirectMeans = c.meaning
		outcome, answer, err := parts(f.Send(t.Context(), c.req))
		if err != nil {
			answer = &Answer{Status: upload.AsError(err).Status}
		}
		if outcome != c.outcome || answer.Status != c.status {
			t.Errorf("%+v: got %v, %d, %v", c, outcome, answer.Status, err)
		}
	}
}

func TestOutcomes(t *testing.T) {
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	cutBody := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "10")
			w.WriteHeader(code)
		}
	}
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		outcome Outcome
		keep    bool
		status  int
	}{
		"created":     {status(201), Accepted, true, 201},
		"invalid":     {status(422), Refused, false, 422},
		"broken":      {status(500), Refused, false, 500},
		"cut":         {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, Unknown, true, 502},
		"timeout":     {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, Unknown, true, 504},
		"cut success": {cutBody(200), Accepted, true, 502},
		"cut refusal": {cutBody(400), Refused, false, 502},
		"at limit":    {func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, maxAnswer)) }, Accepted, true, 200},
		"too large":   {func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, maxAnswer+1)) }, Accepted, true, 502},
	} {
		t.Run(name, func(t *testing.T) {
			var calls atomic.Int32
			f := backend(t, "/", func(w http.ResponseWriter, r *http.Request) {
				if io.Copy(io.Discard, r.Body); calls.Add(1) > 1 {
					c.handler(w, r)
				}
			})
			// net/http would repeat a request with this header on a reused connection.
			req := Request{Header: http.Header{"Idempotency-Key": {"1"}}}
			send(t, f, req)
			if name == "timeout" {
				f.target.Timeout = config.Duration(500 * time.Millisecond)
			}
			outcome, answer, err := parts(f.Send(t.Context(), req))
			if err != nil {
				answer = &Answer{Status: upload.AsError(err).Status}
			}
			if outcome != c.outcome || outcome.KeepFiles() != c.keep || answer.Status != c.status || calls.Load() != 2 {
				t.Errorf("got %v, %d, %v after %d calls", outcome, answer.Status, err, calls.Load())
			}
		})
	}
}

func TestUnreached(t *testing.T) {
	plain := httptest.NewServer(http.NotFoundHandler())
	defer plain.Close()
	for _, base := range []string{"http://u:hunter2@" + testenv.FreeAddr(t), strings.Replace(plain.URL, "http", "https", 1)} {
		outcome, _, err := parts(forwarder(t, config.Target{URL: base + "/?key=hunter2", Secret: secret}).Send(t.Context(), Request{}))
		if outcome != Unreached || outcome.KeepFiles() || upload.AsError(err).Status != 502 || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, %v", base, outcome, err)
		}
	}
}
