package upload_test

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"mime/multipart"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

// reference is summary as mime/multipart reads the body.
func reference(body, boundary string) ([]string, error) {
	fields, files := []string{}, []string{}
	r := multipart.NewReader(strings.NewReader(body), boundary)
	for {
		part, err := r.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a cut body
			return append(fields, files...), nil
		} else if err != nil {
			return nil, err
		}
		content, err := io.ReadAll(part)
		if err != nil {
			return nil, err
		}
		if part.FileName() == "" {
			fields = append(fields, fmt.Sprintf("%s=%s", part.FormName(), content))
		} else {
			files = append(files, fmt.Sprintf("%s:%s=%s", part.FormName(), part.FileName(), content))
		}
	}
}

func TestAgreesWithMimeMultipart(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "2046")
		_ = flag.Set("rapid.checks", "500")
	}
	rapid.Check(t, func(t *rapid.T) {
		boundary := rapid.StringMatching(`[a-c0-9'+_,./:=?-]{1,70}`).Draw(t, "boundary")
		delimiter := "\r\n--" + boundary
		nearMiss := rapid.Custom(func(t *rapid.T) string {
			return delimiter[:rapid.IntRange(1, len(delimiter)).Draw(t, "length")] + "X"
		})
		text := rapid.OneOf(rapid.String(), nearMiss, rapid.SampledFrom([]string{"\r", "\r\n", "X\n--" + boundary, strings.Repeat("z", 9000)}))
		binary := rapid.OneOf(text, rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
		name := rapid.StringMatching(`[a-zé履][a-z履 ;="'*\[\].]{0,20}[a-z"]`)

		var body bytes.Buffer
		w := multipart.NewWriter(&body)
		_ = w.SetBoundary(boundary)
		for range rapid.IntRange(0, 6).Draw(t, "parts") {
			var part io.Writer
			pieces := text
			if rapid.Bool().Draw(t, "file") {
				part, _ = w.CreateFormFile(name.Draw(t, "field"), name.Draw(t, "name"))
				pieces = binary
			} else {
				part, _ = w.CreateFormField(name.Draw(t, "field"))
			}
			content := strings.Join(rapid.SliceOfN(pieces, 0, 12).Draw(t, "content"), "")
			_, _ = io.WriteString(part, content)
		}
		_ = w.Close()
		want, err := reference(body.String(), boundary)
		if err != nil {
			t.Skip("the content holds the boundary")
		}

		sizes := rapid.SliceOfN(rapid.OneOf(rapid.IntRange(1, 80), rapid.IntRange(1, 40000)), 1, 8).Draw(t, "reads")
		opts := upload.Options{
			ChunkSize:  4 * rapid.IntRange(1, 9000).Draw(t, "chunk"),
			WindowSize: rapid.IntRange(4096, 70000).Draw(t, "window"),
		}
		for _, r := range []io.Reader{&cutReader{data: body.String(), sizes: sizes}, &body} {
			form, err := parseBody(w.FormDataContentType(), r, opts)
			if err != nil {
				t.Fatal(err)
			}
			if got := summary(form); !slices.Equal(got, want) {
				t.Fatalf("from a %T: got %q, want %q", r, got, want)
			}
		}
	})
}

// FuzzContent frames two arbitrary contents, and compares with mime/multipart.
func FuzzContent(f *testing.F) {
	f.Add("hello\r", "\r\n--b0undX\r\n--b0", uint16(3))
	f.Add("--b0und-", "x\r\n--b0und\r\n"+fileOf("c", "y"), uint16(70))
	f.Fuzz(func(t *testing.T, a, b string, size uint16) {
		body := bodyOf(fileOf("a", a), fileOf("b", b))
		want, err := reference(body, "b0und")
		// Contents that hold a delimiter make parts with arbitrary headers,
		// where the two parsers differ on purpose.
		if err != nil || len(want) != 2 || want[0] != "f:a="+a || want[1] != "f:b="+b {
			return
		}
		form, err := parseBody(formType, &cutReader{data: body, sizes: []int{int(size) + 1}}, upload.Options{})
		if err != nil && strings.Contains(a+" "+b, "--b0und") && strings.Contains(err.Error(), "merged") {
			return // a boundary that may have been meant as one
		}
		if err != nil {
			t.Fatal(err)
		}
		if got := summary(form); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// FuzzBody holds that any bytes give a clean result or a 4xx, however they are cut.
func FuzzBody(f *testing.F) {
	f.Add(formType, bodyOf(partOf("name=a", "1"), fileOf("x", "hello")), uint8(0))
	f.Add(formType, "x\n--b0und \n"+partOf("name=a", "YQ==", "Content-Transfer-Encoding: base64")+"\n--b0und--", uint8(5))
	f.Add(formType, bodyOf(partOf(`name=f; filename*0*=utf-8''%E2; filename="a\"b"`, "=41", "Content-Transfer-Encoding: quoted-printable")), uint8(9))
	f.Add(formType, bodyOf(nest("name=f", "multipart/mixed", "in", attachment("=?gbk?Q?=B1=A8?=", "x--in"), "\r\n"+png)), uint8(2))
	f.Add("multipart/related; boundary=b0und; charset=sjis", bodyOf("\r\nx", fileOf("\x95\\", "y--b0und\n")), uint8(0))
	f.Add("application/x-www-form-urlencoded; charset=koi8-r", "a=%C4&_charset_=sjis&%", uint8(1))
	f.Fuzz(func(t *testing.T, contentType, body string, size uint8) {
		buffers := bufpool.InUse()
		whole, wholeErr := parseBody(contentType, strings.NewReader(body), upload.Options{})
		cut, cutErr := parseBody(contentType, &cutReader{data: body, sizes: []int{int(size) + 1}}, upload.Options{})
		if bufpool.InUse() != buffers || (wholeErr == nil) != (cutErr == nil) {
			t.Fatalf("whole: %v; cut: %v; leaked %d", wholeErr, cutErr, bufpool.InUse()-buffers)
		}
		if wholeErr != nil {
			if status := upload.AsError(wholeErr).Status; status != 400 && status != 413 && status != 415 {
				t.Fatalf("status %d: %v", status, wholeErr)
			}
			return
		}
		if !slices.Equal(summary(whole), summary(cut)) {
			t.Fatalf("whole: %q; cut: %q", summary(whole), summary(cut))
		}
		for name, value := range whole.Values.All() {
			if !utf8.ValidString(name) || !utf8.ValidString(value) {
				t.Fatalf("field %q=%q", name, value)
			}
		}
	})
}

// FuzzPartHeaders holds that no header gives a file an unsafe name.
func FuzzPartHeaders(f *testing.F) {
	f.Add(`name="a"; filename="C:\x\..\y%22.txt"`, "Content-Type: text/plain; charset=\"utf-8\"")
	f.Add(`name=f filename="=?utf-8?B?Li4vYQ==?="`, "Content-Type: image/png; name=\"../b\"")
	f.Add("name*=koi8-r''%C4; filename*0*=utf-8''%2e%2e; filename*1=/", "X: y\r\n z")
	f.Fuzz(func(t *testing.T, params, header string) {
		form, err := parseBody(formType, strings.NewReader(bodyOf(partOf(params, "x", header))), upload.Options{})
		if err != nil {
			return
		}
		for _, file := range form.Files {
			name := file.Name
			if name == "" || name == "." || name == ".." || len(name) > 255 || strings.ContainsAny(name, "/\\\x00\r\n") ||
				name != upload.CleanName(name) || !utf8.ValidString(name) || !utf8.ValidString(file.Field) || !utf8.ValidString(file.ContentType) {
				t.Fatalf("part %+v", file.Part)
			}
		}
	})
}
