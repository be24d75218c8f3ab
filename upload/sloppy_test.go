package upload_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

const png = "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"

// atEveryCut parses a body in two reads that meet at every byte, and byte by byte.
func atEveryCut(t *testing.T, contentType, body string, check func(*upload.Form, error)) {
	t.Helper()
	buffers := bufpool.InUse()
	for cut := 0; cut <= len(body) && !t.Failed(); cut++ {
		sizes := []int{cut, 1 << 20}
		if cut == 0 {
			sizes = []int{1}
		}
		check(parseBody(contentType, &cutReader{data: body, sizes: sizes}, upload.Options{PoisonChunks: true}))
	}
	if leaked := bufpool.InUse() - buffers; leaked != 0 {
		t.Errorf("%d windows leaked", leaked)
	}
}

func wantAtEveryCut(t *testing.T, contentType, body string, want ...string) {
	t.Helper()
	atEveryCut(t, contentType, body, func(form *upload.Form, err error) {
		if err != nil {
			t.Errorf("%q: %v", body, err)
		} else if got := summary(form); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", body, got, want)
		}
	})
}

func TestMisplacedBoundariesAreRefused(t *testing.T) {
	const merged, late = "two parts would be merged", "follows the closing boundary"
	for shape, says := range map[string]string{
		"--X\r\nA\n--X\r\nB\r\n--X--":            merged,
		"--X\r\nA\n--X\nB\r\n--X--":              merged,
		"--X\r\nA\r--X\rB\r\n--X--":              merged,
		"--X\r\nA--X\r\nB\r\n--X--":              merged,
		"--X\r\nA---X \r\nB\r\n--X--":            merged,
		"--X\r\nA\r\n  --X\r\nB\r\n--X--":        merged,
		"--X\r\nA\r\n--XB\r\n--X--":              merged,
		"--X\r\nA\r\n--X\rB\r\n--X--":            merged,
		"--X\r\nA\r\n--X----X\r\nB\r\n--X--":     merged,
		"--X\r\nA--X--\r\n--X\r\nB\r\n--X--":     merged,
		"--X\r\nA--X\r\nx-note: 1\r\nB\r\n--X--": merged,
		"--X\r\nA\r\n--X;\r\nB\r\n--X--":         merged,
		"--X\r\nContent-Disposition: form-data; name=\"a; filename=\"b\"\r\n\r\n--X--":          "run into its name",
		"--X\r\nContent-Disposition: form-data; filename=a\r\n \r\nTo: me\r\n\r\ntext\r\n--X--": "only blanks",
		"--X\nA--X\nB\n--X--":                                         merged,
		"--X\r\nA--X--\r\n":                                           "closing boundary lacks",
		"--X\r\nA\n--X--":                                             "closing boundary lacks",
		"--X\r\nA\r\n--X--\r\n--X\r\nB\r\n--X--":                      late,
		"--X\r\nA\r\n--X--\r\nB\r\n--X--":                             late,
		"--X\r\nA\r\n--X--\r\n--other\r\nB":                           late,
		"--X\r\nA\r\n--X--\r\nA-b: c\r\n\r\nd\r\n--X--":               late,
		"--X--\r\n--X\r\nB\r\n--X--":                                  late,
		"A\r\n--X\r\nB\r\n--X--":                                      "before the first boundary",
		"--X\nA\r\n--X--":                                             "LF and CRLF",
		"--X\r\nContent-Disposition: form-data; name=a\r\nB\r\n--X--": "two different Content-Disposition",
		"--X\r\nContent-Disposition: form-data; filename=a; filename=b\r\n\r\n--X--": "two different filename",
	} {
		for _, boundary := range []string{"X", "----WebKitFormBoundary7MA4YWxkTrZu0gW", "-----"} {
			body := strings.NewReplacer("X", boundary, "A-b", "A-b", "A", fileOf("a", "one"), "B", fileOf("b", "two")).Replace(shape)
			t.Run(fmt.Sprintf("%q/%s", shape, boundary), func(t *testing.T) {
				atEveryCut(t, "multipart/form-data; boundary="+boundary, body, func(_ *upload.Form, err error) {
					wantRefusal(t, err, 400, "malformed_body", says)
				})
			})
		}
	}
}

func TestBoundaryByChanceIsContent(t *testing.T) {
	for _, content := range []string{
		"x--b0und", "x--b0und\r\n", "x--b0und--\r\ntext", "x\n--b0und\nprose, then: a colon", "x--b0und content", "-", "--", "x--b0un",
		"\r\n--b0und2\r\nContent-Disposition: form-data; name=a\r\n\r\n1\r\n--b0und2--\r\n",
	} {
		wantAtEveryCut(t, formType, bodyOf(fileOf("a", content), fileOf("b", "")), "f:a="+content, "f:b=")
	}
	dashes := "x" + strings.Repeat("-", 300) + "\r\nx"
	wantAtEveryCut(t, "multipart/form-data; boundary=---", "-----\r\n"+fileOf("a", dashes)+"\r\n-------\r\n", "f:a="+dashes)
	for _, epilogue := range []string{"\r\n\x00", "--b0und--\r\n", "--b0und--\r\n--b0und--\r\n", "Note: the end", "see Content-Disposition: in RFC 7578"} {
		wantAtEveryCut(t, formType, bodyOf(fileOf("a", "x"))+epilogue, "f:a=x")
	}
}

func nest(params, mediaType, boundary string, parts ...string) string {
	return partOf(params, strings.ReplaceAll("--\x00\r\n"+strings.Join(parts, "\r\n--\x00\r\n")+"\r\n--\x00--\r\n", "--\x00", "--"+boundary),
		"Content-Type: "+mediaType+"; boundary="+boundary)
}

func attachment(name, content string) string {
	return "Content-Disposition: attachment; filename=\"" + name + "\"\r\nContent-Type: text/plain\r\n\r\n" + content
}

func TestNestedParts(t *testing.T) {
	two := nest("name=f", "multipart/mixed", "b0und-in", attachment("a", "1"), attachment("b", "2"))
	wantAtEveryCut(t, formType, bodyOf(partOf("name=x", "0"), two, fileOf("c", "3")), "x=0", "f:a=1", "f:b=2", "f:c=3")
	// In multipart/mixed the outer name counts, and in a nested form the inner ones.
	wantAtEveryCut(t, formType, bodyOf(nest("name=o", "multipart/mixed", "in", fileOf("a", "1"), "\r\ntext", "Content-Disposition: file\r\n\r\n2")),
		"o=text", "o:a=1", "o:unnamed=2")
	wantAtEveryCut(t, formType, bodyOf(nest("", "multipart/form-data", "in", partOf("name=x", "0"), fileOf("a", "1"))), "x=0", "f:a=1")

	// A saved web page or mail is a file, whatever it holds.
	page := nest("name=f; filename=a.mht", "multipart/related", "in", attachment("a", "1"))
	_, content, _ := strings.Cut(page, "\r\n\r\n")
	wantAtEveryCut(t, formType, bodyOf(page), "f:a.mht="+content)

	deep := attachment("a", "1")
	for depth := range 4 {
		deep = nest("name=f", "multipart/mixed", fmt.Sprint("in", depth), deep)
	}
	wantAtEveryCut(t, formType, bodyOf(deep), "f:a=1")
	for part, code := range map[string]string{
		nest("name=f", "multipart/mixed", "out", deep):                      "nested_too_deep",
		strings.TrimSuffix(two, "--\r\n"):                                   "incomplete_body",
		strings.Replace(two, "=b0und-in", "=other", 1):                      "boundary_not_found",
		strings.Replace(two, "1\r\n--b0und-in\r\n", "1\n--b0und-in\r\n", 1): "malformed_body",
	} {
		atEveryCut(t, formType, bodyOf(part), func(_ *upload.Form, err error) { wantRefusal(t, err, 400, code) })
	}

	_, err := parseBody(formType, strings.NewReader(bodyOf(two)), upload.Options{Limits: upload.Limits{MaxFiles: 1}})
	wantRefusal(t, err, 413, "too_many_files")
	empty := partOf("name=f", "--in--", "Content-Type: multipart/mixed; boundary=in")
	_, err = parseBody(formType, strings.NewReader(bodyOf(empty, empty)), upload.Options{Limits: upload.Limits{MaxFields: 1}})
	wantRefusal(t, err, 413, "too_many_fields")
}

// bounded fails a file that is larger than FileInfo.Remaining promised.
type bounded struct{ remaining int64 }

func (b *bounded) NewFile(info upload.FileInfo) error { b.remaining = info.Remaining; return nil }

func (*bounded) ReceiveChunk([]byte, int64) ([]byte, error) { return nil, nil }

func (b *bounded) FileComplete(size int64) (*upload.File, error) {
	if size > b.remaining {
		return nil, fmt.Errorf("%d bytes came where %d remained", size, b.remaining)
	}
	return &upload.File{}, nil
}

func TestRemainingBoundsEveryFile(t *testing.T) {
	large := strings.Repeat(png, 2000)
	for _, part := range []string{nest("name=f", "multipart/mixed", "in", attachment("a", large)), partOf("name=f", large)} {
		body := bodyOf(part)
		req := upload.Request{Body: strings.NewReader(body), ContentType: formType, ContentLength: int64(len(body))}
		if form, err := upload.Parse(context.Background(), req, upload.Options{Handlers: []upload.Handler{&bounded{}}}); err != nil || len(form.Files) != 1 {
			t.Errorf("got %+v, %v", form, err)
		}
	}
}

func TestPartsWithoutFileName(t *testing.T) {
	for _, mediaType := range []string{"image/png", "image/svg+xml", "application/pdf", "application/octet-stream; charset=UTF-8", "audio/mp4"} {
		wantAtEveryCut(t, formType, bodyOf(partOf("name=f", "abc", "Content-Type: "+mediaType)), "f:unnamed=abc")
	}
	for _, mediaType := range []string{
		"text/plain", "text/csv", "application/json", "application/vnd.api+json", "application/xml", "application/x-www-form-urlencoded",
		"multipart/form-data; charset=utf-8", "plain/text", "application/x-mine; charset=utf-8", "",
	} {
		wantAtEveryCut(t, formType, bodyOf(partOf("name=f", "abc", "Content-Type: "+mediaType)), "f=abc")
	}
	for part, want := range map[string]string{
		partOf("name=f", png):                                                    "f:unnamed=" + png,
		partOf("name=f", png, "Content-Type: text/plain"):                        "f:unnamed=" + png,
		partOf("name=f", png, `Content-Type: image/png; name="p.png"`):           "f:p.png=" + png,
		partOf("name=f", "", "Content-Type: application/octet-stream"):           "f=",
		partOf("name=f", "caf\xe9\r\n"):                                          "f=café\r\n",
		partOf("name=f", "\xe9\x00", "Content-Type: text/plain; charset=utf-16"): "f=é",
		partOf(`name="f" filename="a"`, "x"):                                     "f:a=x",
		partOf(`name="f", filename="a"`, "x"):                                    "f:a=x",
	} {
		wantAtEveryCut(t, formType, bodyOf(part), want)
	}
}

func TestOtherMultipartTypes(t *testing.T) {
	body := bodyOf("Content-Type: application/json\r\n\r\n{}", "Content-ID: <1>\r\n\r\ntext", attachment("a", "1"), partOf("name=x", "0"), fileOf("b", "2"))
	for _, subtype := range []string{"mixed", "related"} {
		wantAtEveryCut(t, "multipart/"+subtype+"; boundary=b0und", body, "x=0", "file:unnamed={}", "file:unnamed=text", "file:a=1", "f:b=2")
	}
	_, err := parseBody("multipart/byteranges; boundary=b0und", strings.NewReader(body), upload.Options{})
	wantRefusal(t, err, 415, "unsupported_media_type", "multipart/byteranges")
}

func TestEncodedNames(t *testing.T) {
	for _, tt := range []struct{ charset, sent, want string }{
		{"", "=?utf-8?B?w6QucGRm?=", "ä.pdf"},
		{"", "=?UTF-8?Q?=C3=A4_b?= =?UTF-8?Q?.pdf?=", "ä b.pdf"},
		{"", "=?iso-8859-1?q?=E4?=.pdf", "ä.pdf"},
		{"", "=?Shift_JIS?B?l1yS6JVcLnBkZg==?=", "予定表.pdf"},
		{"", "=?utf-8?B?not base64?=.pdf", "=?utf-8?B?not base64?=.pdf"},
		{"", "=?nonsense?B?YQ==?=", "=?nonsense?B?YQ==?="},
		{"shift_jis", "\x97\x5c\x92\xe8\x95\x5c.pdf", "予定表.pdf"},
		{"shift_jis", "\x97\x5c\x5c\x92\xe8\x95\x5c\x5c.pdf", "予定表.pdf"}, // escaped byte by byte
		{"shift_jis", "\x97\x5c\x92\xe8\x95\x5c", "予定表"},
		{"shift_jis", "予定表.pdf", "予定表.pdf"},
		{"big5", "\xb3\x5c\xa5\x5c.txt", "許功.txt"},
		{"gbk", "\xb1\xa8\xb8\xe6.doc", "报告.doc"},
		{"gbk", "\xcd\xbc\xc6\xac.png", "图片.png"}, // also valid UTF-8
		{"gbk", "résumé.doc", "résumé.doc"},
		{"gbk", "отчёт.doc", "отчёт.doc"},
		{"iso-2022-jp", "\x1b$BF|\x1b(B.txt", "日.txt"},
	} {
		body := bodyOf(partOf(`name="`+tt.sent+`"; filename="`+tt.sent+`"`, "x"))
		req := upload.Request{Body: strings.NewReader(body), ContentType: formType, Encoding: tt.charset}
		form, err := upload.Parse(context.Background(), req, upload.Options{Handlers: []upload.Handler{&keeper{}}})
		if want := []string{tt.want + ":" + tt.want + "=x"}; err != nil || !slices.Equal(summary(form), want) {
			t.Errorf("%q in %q: got %+v, %v; want %q", tt.sent, tt.charset, summary(form), err, want)
		}
	}
	opts := upload.Options{Handlers: []upload.Handler{&keeper{}}}
	const path = "C:\\\x95\x5c\\\x97\x5c.pdf"
	body := bodyOf(fileOf(path, ""), fileOf("=?utf-8?Q?../a?=", ""))
	form, err := upload.Parse(context.Background(), upload.Request{Body: strings.NewReader(body), ContentType: formType, Encoding: "sjis"}, opts)
	if err != nil || !slices.Equal(summary(form), []string{"f:予.pdf=", "f:a="}) {
		t.Errorf("paths: got %+v, %v", form, err)
	}
	form, err = upload.ParseFile(context.Background(), upload.Request{Encoding: "sjis"}, upload.Part{Name: path}, opts)
	if err != nil || form.Files[0].Name != "予.pdf" {
		t.Errorf("a raw body: got %+v, %v", form, err)
	}
}

func TestStoredTypeKeepsTheCharset(t *testing.T) {
	for _, tt := range []struct{ declared, charset, detected, want string }{
		{"text/plain", "utf-8", "", "text/plain; charset=utf-8"},
		{"text/plain", "Shift_JIS", "text/csv", "text/csv; charset=Shift_JIS"},
		{"text/plain", "", "", "text/plain"},
		{"text/plain", "utf-8", "image/png", "image/png"},
		{"text/plain", "a\r\nb", "", "text/plain"},
	} {
		file := upload.File{Part: upload.Part{ContentType: tt.declared, Charset: tt.charset}, Attributes: upload.Attributes{DetectedType: tt.detected}}
		if got := file.StorageInfo().ContentType; got != tt.want {
			t.Errorf("%+v: got %q", tt, got)
		}
	}
}

// FuzzJoint joins two files with arbitrary text around the boundary. The second
// may become part of the first only if that text makes the boundary a longer one.
func FuzzJoint(f *testing.F) {
	f.Add("\r\n", "\r\n", uint8(0))
	f.Add("\n", "--\r\n", uint8(3))
	f.Add("", " \r", uint8(40))
	f.Fuzz(func(t *testing.T, before, after string, size uint8) {
		if strings.Trim(strings.TrimPrefix(after, "--"), " \t\r\n") != "" || len(after) > 1000 || strings.Contains(before, "--b0und") {
			return
		}
		body := "--b0und\r\n" + fileOf("a", "one") + before + "--b0und" + after + fileOf("b", "two") + "\r\n--b0und--"
		form, err := parseBody(formType, &cutReader{data: body, sizes: []int{int(size) + 1}}, upload.Options{})
		if err == nil && !slices.Contains(summary(form), "f:b=two") {
			t.Fatalf("got %q", summary(form))
		}
	})
}
