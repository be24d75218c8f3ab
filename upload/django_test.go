//go:build services

package upload_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"reflect"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

// djangoCase is a request and a chain, for both parsers.
type djangoCase struct {
	name                  string
	ContentType, Encoding string
	Body                  []byte
	Handlers              []twin
}

// trace is what a parser did with a case.
type trace struct {
	Calls         []string
	Fields, Files map[string][]string
}

// twin behaves as Scripted in testdata/django_trace.py. The parsers cut chunks
// in different places, so only a file's first is logged.
type twin struct {
	Name                      string
	Vote                      int
	Keeps, Doubles, TakesOver bool
	// On maps "callback file" to skip, stop, drop or claim.
	On map[string]string

	calls *[]string
	file  string
	data  []byte
}

func (h *twin) log(words ...any) {
	*h.calls = append(*h.calls, h.Name+" "+strings.TrimSuffix(fmt.Sprintln(words...), "\n"))
}

func (h *twin) act(callback string) error {
	return map[string]error{
		"skip": upload.ErrSkipFile, "stop": upload.ErrStopUpload, "drop": upload.ErrDropConnection, "claim": upload.ErrStopFutureHandlers,
	}[h.On[callback+" "+h.file]]
}

func (h *twin) ChunkSize() int { return h.Vote }

func (h *twin) HandleRawInput(_ context.Context, req *upload.Request) (*upload.Form, error) {
	if req.Boundary != "" { // Django tells handlers of multipart requests only
		h.log("raw", req.ContentLength, req.Boundary)
	}
	if !h.TakesOver {
		return nil, nil
	}
	n, err := io.Copy(io.Discard, req.Body)
	var values upload.MutableValues
	values.Set("length", fmt.Sprint(n))
	return &upload.Form{Values: values.Values}, err
}

func (h *twin) NewFile(info upload.FileInfo) error {
	h.file, h.data = info.Name, nil
	h.log("new", info.Field, info.Name, info.ContentType, info.Length, info.Charset)
	return h.act("new")
}

func (h *twin) ReceiveChunk(chunk []byte, start int64) (out []byte, err error) {
	if start != int64(len(h.data)) {
		h.log("wrong start")
	}
	if start == 0 {
		h.log("chunks")
	}
	h.data = append(h.data, chunk...)
	if h.Doubles {
		for _, b := range chunk {
			out = append(out, b, b)
		}
	} else if !h.Keeps {
		out = chunk
	}
	return out, h.act("chunk")
}

func (h *twin) FileComplete(size int64) (*upload.File, error) {
	if h.log("end", size); h.Keeps {
		return upload.NewMemoryFile("", h.data), nil
	}
	return nil, nil
}

func (h *twin) UploadComplete(*upload.Form) error {
	if len(*h.calls) > 0 && !h.TakesOver { // Django calls nothing after a takeover
		h.log("complete")
	}
	return nil
}

func (h *twin) UploadInterrupted(error) { h.log("interrupted") }

func (c djangoCase) parse(t *testing.T) trace {
	got := trace{Calls: []string{}, Files: map[string][]string{}}
	opts := upload.Options{PoisonChunks: true}
	for _, h := range c.Handlers {
		h.calls = &got.Calls
		opts.Handlers = append(opts.Handlers, &h)
	}
	req := upload.Request{Body: bytes.NewReader(c.Body), ContentType: c.ContentType, ContentLength: int64(len(c.Body)), Encoding: c.Encoding}
	form, err := upload.Parse(context.Background(), req, opts)
	if err != nil {
		t.Fatalf("%s: %v", c.name, err)
	}
	got.Fields = form.Values.Map()
	for _, file := range form.Files {
		r, _ := file.Open()
		data, _ := io.ReadAll(r)
		got.Files[file.Field] = append(got.Files[file.Field], fmt.Sprintf("%s %x", file.Name, data))
	}
	return got
}

func djangoCases() []djangoCase {
	const text = "Content-Type: text/plain"
	file := func(name, content string) string { return partOf(`name="f"; filename="`+name+`"`, content, text) }
	three := bodyOf(partOf("name=a", "1"), file("x", "one"), file("y", strings.Repeat("two", 50)), partOf("name=a", "é"), file("z", ""))
	on := func(call, action string) map[string]string { return map[string]string{call: action} }
	watch, keep := twin{Name: "watch"}, twin{Name: "keep", Keeps: true}
	chain := func(name string, handlers ...twin) djangoCase {
		return djangoCase{name: name, ContentType: formType, Body: []byte(three), Handlers: handlers}
	}
	body := func(name, contentType, encoding, body string) djangoCase {
		return djangoCase{name, contentType, encoding, []byte(body), []twin{watch, keep}}
	}
	cases := []djangoCase{
		chain("plain", watch, keep),
		chain("filter and votes", twin{Name: "double", Doubles: true, Vote: 8}, twin{Name: "small", Vote: 4}, keep),
		chain("first file wins", keep, twin{Name: "late", Keeps: true}),
		chain("nobody keeps", watch),
		chain("claim", watch, twin{Name: "claim", Keeps: true, On: on("new y", "claim")}, twin{Name: "late"}),
		chain("takeover", twin{Name: "own", TakesOver: true}),
		body("names", formType, "", bodyOf(file(`C:\dir\a.txt`, "1"), file("../b", "2"), file("履歴書.txt", "3"), file(`a;b \"c\"`, "4"),
			partOf(`name=f; filename*=UTF-8''%E2%82%AC.txt`, "5", text))),
		body("part headers", formType, "", bodyOf(partOf("name=f; filename=a", "abc", text+"; charset=utf-8", "Content-Length: 3"))),
		body("base64", formType, "", bodyOf(partOf("name=f; filename=a", "aGVs\r\nbG8=", text, "Content-Transfer-Encoding: base64"),
			partOf("name=a", "w6k=", "Content-Transfer-Encoding: base64"))),
		body("preamble and epilogue", formType, "", "hello\r\n"+three+"bye"),
		body("encoding", formType, "koi8-r", bodyOf(partOf("name=a", "\xc4\xc1"), file("\xc4\xc1", "x"))),
		body("URL-encoded", "application/x-www-form-urlencoded", "", "a=1+2&b&a=%E2%82%AC&c=100%&&d=x%3Dy"),
		body("URL-encoded charset", "application/x-www-form-urlencoded; charset=iso-8859-1", "", "a=caf%E9"),
		body("no form", "application/json", "", "{}"),
	}
	for _, action := range []string{"skip", "stop", "drop"} {
		for _, call := range []string{"new x", "new y", "chunk y"} {
			cases = append(cases, chain(action+" at "+call, watch, twin{Name: "actor", On: on(call, action)}, keep))
		}
	}
	random := rand.New(rand.NewPCG(7, 578))
	for i := range 40 {
		var parts []string
		for j := range 1 + random.IntN(5) {
			content := make([]byte, random.IntN(3)*random.IntN(40000))
			for k := range content {
				content[k] = "\r\n-b0un\xff"[random.IntN(8)]
			}
			parts = append(parts, file(fmt.Sprint("n", j), string(content)), partOf(fmt.Sprint("name=k", j%2), fmt.Sprint(j)))
		}
		parts = append(parts, file("last", "")) // Django takes a skipped last file for an interruption
		c := body(fmt.Sprint("random ", i), formType, "", bodyOf(parts...))
		c.Handlers = []twin{{Name: "first", Vote: 1024 << random.IntN(8), Doubles: i%2 == 0, On: on("chunk n2", "skip")}, keep}
		cases = append(cases, c)
	}
	return cases
}

func TestAgreesWithDjango(t *testing.T) {
	cases := djangoCases()
	input, err := json.Marshal(cases)
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(djangoPython(t), "testdata/django_trace.py")
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	output, err := cmd.Output()
	var want []trace
	if err == nil {
		err = json.Unmarshal(output, &want)
	}
	if err != nil || len(want) != len(cases) {
		t.Fatalf("Django traced %d of %d cases: %v\n%s", len(want), len(cases), err, &stderr)
	}
	for i, c := range cases {
		if got := c.parse(t); !reflect.DeepEqual(got, want[i]) {
			t.Errorf("%s:\nSluice %.2000s\nDjango %.2000s", c.name, fmt.Sprintf("%q", got), fmt.Sprintf("%q", want[i]))
		}
	}
}

// djangoPython finds a Python that has Django; the one on PATH may not be Debian's.
func djangoPython(t *testing.T) string {
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import django").Run() == nil {
			return python
		}
	}
	t.Fatal("Django is not installed; run make test-services")
	return ""
}
