package upload_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

func TestFormsFromTheField(t *testing.T) {
	clean := bodyOf(partOf(`name="a"`, "1"), fileOf("x.txt", "hello"))
	cleanWant := []string{"a=1", "f:x.txt=hello"}
	long := strings.Repeat("0123456789", 20)
	encoded := base64.StdEncoding.EncodeToString([]byte(long))
	const cd = "Content-Disposition: form-data; "
	tests := []struct {
		name, contentType, body string
		want                    []string
	}{
		{"clean", "", clean, cleanWant},
		{".NET", `multipart/form-data; boundary="a1b2-c3"`,
			"--a1b2-c3\r\n" + cd + "name=doc; filename=plan.pdf; filename*=utf-8''plan.pdf\r\n\r\nx\r\n--a1b2-c3--\r\n",
			[]string{"doc:plan.pdf=x"}},
		{"letter case and order", "Multipart/Form-Data; charset=UTF-8; BOUNDARY=x",
			"--x\r\ncontent-disposition: Form-Data; FILENAME=\"a\"; Name=\"f\"\r\n\r\nx\r\n--x--", []string{"f:a=x"}},
		{"folded header", "", bodyOf(cd + "name=f;\r\n\tfilename=a\r\n\r\nx"), []string{"f:a=x"}},
		{"blank file input", "", bodyOf(fileOf("", ""), partOf("name=a", "1")), []string{"a=1"}},
		{"nameless file with content", "", bodyOf(fileOf("", "x")), []string{"f:unnamed=x"}},
		{"empty file", "", bodyOf(fileOf("a", "")), []string{"f:a="}},
		{"empty part that shares its line break", "", "--b0und\r\n" + cd + "name=a\r\n\r\n--b0und--\r\n", []string{"a="}},
		{"preamble and epilogue", "", "MIME\r\n--b0undX\r\n" + clean + "bye\r\n--b0und\r\n", cleanWant},
		{"byte order mark", "", "\xef\xbb\xbf" + clean, cleanWant},
		{"blanks after boundaries", "", strings.NewReplacer("und\r", "und \t\r", "--\r", "--  \r").Replace(clean), cleanWant},
		{"no final line break", "", strings.TrimSpace(clean), cleanWant},
		{"LF only", "", strings.ReplaceAll(clean, "\r\n", "\n"), cleanWant},
		{"LF only keeps a final CR", "", "--b0und\n" + cd + "name=a\n\nx\r\n--b0und--\n", []string{"a=x\r"}},
		{"no parts", "", "--b0und--\r\n", []string{}},
		{"no body", "", "", []string{}},
		{"no body and no boundary", "multipart/form-data", "", []string{}},
		{"not a form", "application/json", "{}", []string{}},
		{"content ends in line breaks", "", bodyOf(fileOf("a", "x\r"), fileOf("b", "\r\n"), fileOf("c", "\n")),
			[]string{"f:a=x\r", "f:b=\r\n", "f:c=\n"}},
		{"near misses", "", bodyOf(fileOf("a", "--b0undary\r\n--b0undX\r\n--b0und-x\n--b0und\r\n--b0und--x\r\n--b0un")),
			[]string{"f:a=--b0undary\r\n--b0undX\r\n--b0und-x\n--b0und\r\n--b0und--x\r\n--b0un"}},
		{"base64", "", bodyOf(partOf("name=f; filename=a", encoded[:76]+"\r\n"+encoded[76:152]+" \r\n"+encoded[152:]+"\r\n",
			"Content-Transfer-Encoding: BASE64")), []string{"f:a=" + long}},
		{"quoted-printable", "", bodyOf(partOf("name=a", "caf=C3=A9 =\r\nau lait", "Content-Transfer-Encoding: quoted-printable")),
			[]string{"a=café au lait"}},
		{"part charset beats _charset_", "", bodyOf(partOf("name=_charset_", "koi8-r"),
			partOf("name=a", "caf\xe9", "Content-Type: text/plain; charset=iso-8859-1")), []string{"_charset_=koi8-r", "a=café"}},
		{"_charset_ before and after", formType + "; charset=iso-8859-1",
			bodyOf(partOf("name=a", "\xc4\xc1"), partOf("name=_charset_", "koi8-r"), partOf("name=b", "\xc4\xc1"), fileOf("\xc4\xc1", "")),
			[]string{"a=да", "_charset_=koi8-r", "b=да", "f:да="}},
		{"request charset", formType + "; charset=shift_jis", bodyOf(partOf("name=a", "\x93\xfa")), []string{"a=日"}},
		{"repeats", "", bodyOf(partOf("name=a", "1"), partOf("name=b", "2"), partOf("name=a", "3"),
			partOf(`name="files[]"; filename=x`, "4"), partOf(`name="files[]"; filename=y`, "5"), partOf(`name="files[]"; filename=x`, "6")),
			[]string{"a=1", "b=2", "a=3", "files[]:x=4", "files[]:y=5", "files[]:x=6"}},
		{"URL-encoded", "application/x-www-form-urlencoded", "a=1+2&&b=%E2%82%AC&a&c=100%&d=%zz%41;e=f",
			[]string{"a=1 2", "b=€", "a=", "c=100%", "d=%zzA;e=f"}},
		{"URL-encoded _charset_", "application/x-www-form-urlencoded", "a=%C4%C1&_charset_=koi8-r", []string{"a=да", "_charset_=koi8-r"}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			if tt.contentType == "" {
				tt.contentType = formType
			}
			// Two reads that meet at every byte, then one byte at a time.
			for cut := 1; cut <= len(tt.body)+1; cut++ {
				sizes := []int{cut, 1 << 20}
				if cut > len(tt.body) {
					sizes = []int{1}
				}
				form, err := parseBody(tt.contentType, &cutReader{data: tt.body, sizes: sizes}, upload.Options{PoisonChunks: true})
				if err != nil {
					t.Fatalf("reads of %v: %v", sizes, err)
				}
				if got := summary(form); !slices.Equal(got, tt.want) {
					t.Fatalf("reads of %v: got %q, want %q", sizes, got, tt.want)
				}
			}
		})
	}
}

func TestFileNames(t *testing.T) {
	for params, want := range map[string]string{
		`filename="résumé 履歴書.txt"`:                        "résumé 履歴書.txt",
		"filename=\"r\xe9sum\xe9.txt\"":                    "résumé.txt",
		`filename="a.txt"; filename*=UTF-8''%E2%82%AC.txt`: "€.txt",
		`filename*=iso-8859-1'fr'%E9.txt; filename="a"`:    "é.txt",
		`filename="a.txt"; filename*=nonsense''%E9.txt`:    "a.txt",
		`filename*0*=utf-8''%E2%82%AC; filename*1=".txt"`:  "€.txt",
		`filename="C:\Data\2026\notes.txt"`:                "notes.txt",
		`filename="\\\\host\\share\\notes.txt"`:            "notes.txt",
		`filename="a;b=c.txt"`:                             "a;b=c.txt",
		`filename="say \"hi\".txt"`:                        `say "hi".txt`,
		`filename="say "hi".txt"`:                          `say "hi".txt`,
		`filename="say %22hi%22.txt"`:                      `say "hi".txt`,
		`filename="100%.txt"`:                              "100%.txt",
		`filename="a%20b.txt"`:                             "a%20b.txt",
		`filename=two words.txt`:                           "two words.txt",
		`filename="../../x.txt"`:                           "x.txt",
		`filename=".."`:                                    "unnamed",
		`filename="dir\"`:                                  "unnamed",
		"filename=\"a\x00%0D%0A\u202egpj.exe\"":            "agpj.exe",
		`filename="` + strings.Repeat("é", 396) + `.txt"`:  strings.Repeat("é", 125) + ".txt",
	} {
		form, err := parseBody(formType, strings.NewReader(bodyOf(partOf("name=f; "+params, "x"))), upload.Options{})
		if err != nil || len(form.Files) != 1 || form.Files[0].Name != want {
			t.Errorf("%s: got %+v, %v; want %q", params, form, err, want)
		}
	}
}

func TestPartDetails(t *testing.T) {
	body := bodyOf(partOf("name=f; filename=a", "x", "Content-Type: Text/CSV; Charset=utf-8; header=present", "X-Note: hi"), fileOf("b", "yz"))
	form, err := parseBody(formType, strings.NewReader(body), upload.Options{})
	if err != nil {
		t.Fatal(err)
	}
	a, b := form.Files[0], form.File("f")
	if a.ContentType != "text/csv" || a.Charset != "utf-8" || a.Params["header"] != "present" || a.Header.Get("x-note") != "hi" {
		t.Errorf("first file: %+v", a)
	}
	if b.Name != "b" || b.Size != 2 || b.ContentType != "application/octet-stream" || len(form.FileList("f")) != 2 || form.File("g") != nil {
		t.Errorf("last file: %+v", b)
	}
}

func TestMalformedBodies(t *testing.T) {
	for _, tt := range []struct{ name, contentType, body, code, says string }{
		{"no boundary", "multipart/form-data", "x", "missing_boundary", "by hand"},
		{"long boundary", formType + strings.Repeat("x", 200), "x", "invalid_boundary", "200 bytes"},
		{"other boundary", formType + "2", bodyOf(fileOf("a", "x")), "boundary_not_found", `"b0und2"`},
		{"endless preamble", formType, strings.Repeat("x", 2<<20), "boundary_not_found", "first 1 MiB"},
		{"indented first boundary", formType, "\n  " + bodyOf(fileOf("a", "x"), fileOf("b", "y")), "malformed_body", "start of a line"},
		{"preamble without its line break", formType, "MIME" + bodyOf(fileOf("a", "x")), "malformed_body", "start of a line"},
		{"more dashes than declared", formType, "----b0und\r\n" + fileOf("a", "x") + "\r\n----b0und--\r\n", "boundary_not_found", "two dashes"},
		{"endless epilogue", formType, bodyOf(fileOf("a", "")) + strings.Repeat("x", 2<<20), "malformed_body", "closing boundary"},
		{"endless blanks", formType, "--b0und" + strings.Repeat(" ", 2000), "malformed_body", "blanks"},
		{"no disposition", formType, bodyOf("Content-Type: text/plain\r\n\r\nx"), "malformed_body", "no name"},
		{"no empty line", formType, bodyOf("Content-Disposition: form-data; name=a\r\nvalue", fileOf("a", "")), "malformed_body", "empty line"},
		{"mixed line breaks", formType, "--b0und\n" + fileOf("a", "x") + "\r\n--b0und--\r\n", "malformed_body", "LF and CRLF"},
		{"bad base64", formType, bodyOf(partOf("name=a", "abc", "Content-Transfer-Encoding: base64")), "malformed_body", "base64"},
		{"cut base64", formType, "--b0und\r\n" + partOf("name=a", "abc", "Content-Transfer-Encoding: base64"), "incomplete_body", "closing"},
		{"unknown charset", formType, bodyOf(partOf("name=a", "\xe9", "Content-Type: text/plain; charset=x-y")), "unknown_charset", "x-y"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			_, err := parseBody(tt.contentType, strings.NewReader(tt.body), upload.Options{})
			wantRefusal(t, err, 400, tt.code, tt.says)
			if len(tt.body) < 1000 {
				_, err = parseBody(tt.contentType, &cutReader{data: tt.body, sizes: []int{1}}, upload.Options{})
				wantRefusal(t, err, 400, tt.code, tt.says)
			}
		})
	}
}

func TestBodyCutAtEveryByte(t *testing.T) {
	body := bodyOf(partOf("name=a", "1"), fileOf("x", "hello"))
	buffers := bufpool.InUse()
	for n := range len(body) {
		opts := upload.Options{Handlers: []upload.Handler{&keeper{}}}
		req := upload.Request{Body: strings.NewReader(body[:n]), ContentType: formType, ContentLength: int64(len(body))}
		_, err := upload.Parse(context.Background(), req, opts)
		wantRefusal(t, err, 400, "incomplete_body", "Content-Length")

		_, err = parseBody(formType, io.MultiReader(strings.NewReader(body[:n]), iotest.ErrReader(io.ErrUnexpectedEOF)), opts)
		wantRefusal(t, err, 400, "incomplete_body")

		if len("--b0und") <= n && n < len(body)-len("\r\n") {
			_, err = parseBody(formType, strings.NewReader(body[:n]), opts)
			wantRefusal(t, err, 400, "incomplete_body", "closing boundary")
		}
	}
	if leaked := bufpool.InUse() - buffers; leaked != 0 {
		t.Errorf("%d windows leaked", leaked)
	}
}

func TestLimitsAreExact(t *testing.T) {
	header := len(fileOf("a", "")) - len("\r\n")
	two := bodyOf(fileOf("a", "12345"), fileOf("b", "1"), partOf("name=a", "123"), partOf("name=bb", "1"))
	for _, tt := range []struct {
		code, setting, contentType, body string
		limits                           func(less int) upload.Limits
	}{
		{"request_too_large", "max_request_size", formType, two, func(n int) upload.Limits { return upload.Limits{MaxRequestSize: int64(len(two) - n)} }},
		{"file_too_large", "max_file_size", formType, two, func(n int) upload.Limits { return upload.Limits{MaxFileSize: int64(5 - n)} }},
		{"too_many_files", "max_files", formType, two, func(n int) upload.Limits { return upload.Limits{MaxFiles: 2 - n} }},
		{"too_many_fields", "max_fields", formType, two, func(n int) upload.Limits { return upload.Limits{MaxFields: 2 - n} }},
		{"fields_too_large", "max_fields_size", formType, two, func(n int) upload.Limits { return upload.Limits{MaxFieldsSize: int64(7 - n)} }},
		{"part_header_too_large", "max_part_header_size", formType, two, func(n int) upload.Limits { return upload.Limits{MaxPartHeaderSize: header - n} }},
		{"too_many_fields", "max_fields", "application/x-www-form-urlencoded", "a=1&b=2", func(n int) upload.Limits { return upload.Limits{MaxFields: 2 - n} }},
		{"fields_too_large", "max_fields_size", "application/x-www-form-urlencoded", "%61=%31%32", func(n int) upload.Limits { return upload.Limits{MaxFieldsSize: int64(3 - n)} }},
	} {
		for _, size := range []int{1, 1 << 20} {
			if _, err := parseBody(tt.contentType, &cutReader{data: tt.body, sizes: []int{size}}, upload.Options{Limits: tt.limits(0)}); err != nil {
				t.Errorf("%s, at the limit: %v", tt.setting, err)
			}
			_, err := parseBody(tt.contentType, &cutReader{data: tt.body, sizes: []int{size}}, upload.Options{Limits: tt.limits(1)})
			wantRefusal(t, err, 413, tt.code, tt.setting)
			if e := upload.AsError(err); e.Setting != tt.setting || e.Limit == 0 || !strings.Contains(e.Detail, fmt.Sprint(" ", e.Limit, " ")) {
				t.Errorf("%s: got %#v", tt.setting, e)
			}
		}
	}
}

// endless repeats text for ever, and counts what was read.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.text[(e.read+i)%len(e.text)]
	}
	e.read += len(p)
	return len(p), nil
}

func TestEndlessInputIsRefusedEarly(t *testing.T) {
	for _, tt := range []struct{ start, repeat, code, says string }{
		{"--b0und\r\nX: ", "x", "part_header_too_large", "16 KiB"},
		{"--b0und\r\n", "X: y\r\n", "part_header_too_large", "16 KiB"},
		{"--b0und\r\n" + partOf("name=big", ""), "x", "fields_too_large", "read as a field because it has no file name"},
		{"", "--b0und\r\n" + partOf("name=a", "\r\n"), "too_many_fields", "10000"},
		{"", "--b0und\r\n" + fileOf("", "\r\n"), "too_many_fields", "10000"},
		{"", "--b0und\r\n" + fileOf("a", "\r\n"), "too_many_files", "1000"},
	} {
		rest := &endless{text: tt.repeat}
		_, err := parseBody(formType, io.MultiReader(strings.NewReader(tt.start), rest), upload.Options{})
		wantRefusal(t, err, 413, tt.code, tt.says)
		if rest.read > 4<<20 {
			t.Errorf("%s came after %d bytes", tt.code, rest.read)
		}
	}
}

func TestBufferIsParsedInPlace(t *testing.T) {
	// Many small files, so that windows end inside headers and delimiters too.
	parts := slices.Repeat([]string{fileOf("a", "x\r\n--b0un"), fileOf("b", strings.Repeat("y", 37))}, 400)
	body := bodyOf(parts...)
	parse := func(data []byte, length int, limit int64) (*upload.Form, error) {
		upper := &scripted{log: new([]string), filter: func(p []byte) []byte { return append(p[:0], bytes.ToUpper(p)...) }}
		opts := upload.Options{Handlers: []upload.Handler{upper, &keeper{}}, WindowSize: 4099, Limits: upload.Limits{MaxRequestSize: limit}}
		return upload.Parse(context.Background(), upload.Request{Body: bytes.NewBuffer(data), ContentType: formType, ContentLength: int64(length)}, opts)
	}
	data := []byte(body + "--the next request")
	form, err := parse(data, len(body), 0)
	want := slices.Repeat([]string{"f:a=X\r\n--B0UN", "f:b=" + strings.Repeat("Y", 37)}, 400)
	if err != nil || !slices.Equal(summary(form), want) || !bytes.HasSuffix(data, []byte("YYY\r\n--b0und--\r\n--the next request")) {
		t.Errorf("got %v, and the buffer ends in %q", err, data[len(data)-40:])
	}
	_, err = parse([]byte(body), len(body)+1, 0)
	wantRefusal(t, err, 400, "incomplete_body")
	_, err = parse([]byte(body), 0, int64(len(body)-1))
	wantRefusal(t, err, 413, "request_too_large")
}

func TestParseFile(t *testing.T) {
	opts := upload.Options{Handlers: []upload.Handler{&keeper{}}, Limits: upload.Limits{MaxFileSize: 9}}
	parse := func(content string, length int64) (*upload.Form, error) {
		req := upload.Request{Body: strings.NewReader(content), ContentType: formType, ContentLength: length}
		return upload.ParseFile(context.Background(), req, upload.Part{Field: "f", Name: "../a"}, opts)
	}
	for _, content := range []string{"", "--b0und--"} {
		form, err := parse(content, 0)
		if err != nil || !slices.Equal(summary(form), []string{"f:a=" + content}) || form.Files[0].ContentType != "multipart/form-data" {
			t.Errorf("%q: got %+v, %v", content, form, err)
		}
	}
	_, err := parse("half", 8)
	wantRefusal(t, err, 400, "incomplete_body")
	_, err = parse("", 10)
	wantRefusal(t, err, 413, "file_too_large")
}

func TestFormBeginsWithTheRequestsValues(t *testing.T) {
	var known upload.MutableValues
	known.Set("a", "0")
	req := upload.Request{Body: strings.NewReader(bodyOf(partOf("name=a", "1"))), ContentType: formType, Values: known.Values}
	if form, err := upload.Parse(context.Background(), req, upload.Options{}); err != nil || form.Values.Encode() != "a=0&a=1" {
		t.Errorf("got %+v, %v", form, err)
	}
}

func TestCancelledContextEndsParsing(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_, err := upload.Parse(ctx, upload.Request{Body: strings.NewReader(bodyOf(partOf("name=a", ""))), ContentType: formType}, upload.Options{})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
