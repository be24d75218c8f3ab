package handlers_test

import (
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// The checksums of the usual check input.
const (
	digits       = "123456789"
	digitsSHA256 = "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU="
	digitsSHA512 = "2eZ2LdHI6vbWGzxhkvxAjU1tXxF20MKRabwk5xw/J0rSf81YEbMT1oH35V7ALXPUmclUVba1u1A6z1dPuo/+hQ=="
	digitsMD5    = "JfnnlDI7RTiF9RgfG2JNCw=="
	digitsCRC32C = "4waSgw=="
)

var digitsHex = storage.Checksums{
	CRC32C: "e3069283",
	SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
	MD5:    "25f9e794323b453885f5181f1b624d0b",
}

func TestDigestAlgorithms(t *testing.T) {
	for digest, want := range map[*handlers.Digest]storage.Checksums{
		{}:                                      {CRC32C: digitsHex.CRC32C},
		{SHA256: true}:                          {SHA256: digitsHex.SHA256},
		{CRC32C: true, SHA256: true, MD5: true}: digitsHex,
	} {
		body := ct.Body(ct.File("other", ct.Random(50)), ct.File("a", []byte(digits)))
		form, err := ct.ParseRequest(t, ct.Request(body), upload.Options{Handlers: chain{digest, handlers.Discard{}}, ChunkSize: 4})
		if ct.Must(t, err); form.Files[1].Checksums != want {
			t.Errorf("got %+v, want %+v", form.Files[1].Checksums, want)
		}
	}
}

func TestDigestChecksWhatIsDeclared(t *testing.T) {
	for _, header := range []string{
		"Content-Digest: sha-256=:" + digitsSHA256 + ":",
		"Content-Digest: sha-512=:" + digitsSHA512 + ":",
		"content-digest: MD5=:" + strings.TrimRight(digitsMD5, "=") + ":",
		"Repr-Digest: crc32c=:" + digitsCRC32C + ":",
		"Content-Digest: future=:AAAA:;note=\"a,\\\"b\" , sha-256=:" + digitsSHA256 + ":;q=1",
		"Content-Digest: future=:AAAA:\r\nContent-Digest: md5=:" + digitsMD5 + ":",
		"Content-MD5: " + digitsMD5,
	} {
		ct.MustParse(t, chain{&handlers.Digest{MD5: true}, handlers.Discard{}}, ct.File("a", []byte(digits), header), ct.File("b", ct.Random(3)))
		_, err := ct.Parse(t, chain{&handlers.Digest{}, handlers.Discard{}}, ct.File("a.txt", []byte("123456780"), header))
		ct.WantError(t, err, 400, "digest_mismatch", "a.txt")
	}
}

func TestDigestRefusesMalformedHeadersBeforeTheBytes(t *testing.T) {
	for _, header := range []string{
		"Content-Digest: sha-256=" + digitsSHA256,
		"Content-Digest: sha-256=:" + digitsHex.SHA256 + ":",
		"Content-Digest: sha-256=:" + digitsMD5 + ":",
		"Content-Digest: sha-256=:" + digitsSHA256 + ":,",
		"Content-Digest: future=:AAAA: sha-256=:" + digitsSHA256 + ":",
		"Content-Digest: future=:AAAA:;a=\", sha-256=:" + digitsSHA256 + ":",
		"Content-Digest: sha-256", "Content-Digest: sha-256=:", "Repr-Digest: =:AAAA:", "Repr-Digest: md5=:!!:",
		"Content-MD5: " + digitsHex.MD5,
	} {
		first := &ct.Spy{}
		_, err := ct.Parse(t, chain{first, &handlers.Digest{}, handlers.Discard{}}, ct.File("a", []byte(digits), header))
		name, _, _ := strings.Cut(header, ":")
		if ct.WantError(t, err, 400, "malformed_digest", name); first.Received != 0 {
			t.Errorf("%s: refused only after the bytes", header)
		}
	}
}

// FuzzDigestHeader holds that no text before a wrong digest can hide it.
func FuzzDigestHeader(f *testing.F) {
	for _, seed := range []string{"", "crc32c=:" + digitsCRC32C + ":", "a=:AA==:;b=\"c,d\"", "a=::;b=\"\\", "md5=:", ",,"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		parse := func(value string) error {
			part := upload.Part{Name: "a", Header: upload.Header{{Name: "Content-Digest", Value: value}}}
			_, err := upload.ParseFile(t.Context(), upload.Request{Body: bytes.NewReader([]byte(digits))}, part,
				upload.Options{Handlers: chain{&handlers.Digest{}, handlers.Discard{}}})
			return err
		}
		if e := upload.AsError(parse(value)); e != nil && e.Status != 400 {
			t.Fatalf("got %#v", e)
		}
		if e := upload.AsError(parse(value + ", crc32c=:AAAAAA==:")); e == nil || e.Status != 400 {
			t.Fatalf("a wrong digest after %q gave %#v", value, e)
		}
	})
}

func TestDigestOfTheWholeBody(t *testing.T) {
	gzipped := func(data []byte) []byte {
		var b bytes.Buffer
		w := gzip.NewWriter(&b)
		_, _ = w.Write(data)
		_ = w.Close()
		return b.Bytes()
	}
	form := ct.Body(ct.File("a", []byte(digits)))
	for _, body := range []struct {
		name, coding string
		isFile       bool
		sent         []byte
	}{
		{"file", "", true, []byte(digits)}, {"gzipped file", "gzip", true, gzipped([]byte(digits))},
		{"form", "", false, form}, {"gzipped form", "gzip", false, gzipped(form)},
	} {
		// parse sends a digest of data, in a header, a trailer or an unannounced trailer.
		parse := func(place, field string, data []byte) (*upload.Form, error) {
			sha, sum := sha512.Sum512(data), md5.Sum(data)
			declared := upload.Header{{Name: field, Value: "sha-512=:" + base64.StdEncoding.EncodeToString(sha[:]) + ":"}}
			if field == "Content-MD5" {
				declared[0].Value = base64.StdEncoding.EncodeToString(sum[:])
			}
			header, r := declared, &endingReader{Reader: bytes.NewReader(body.sent)}
			if place != "header" {
				header, r.pending = nil, declared
			}
			req := upload.Request{Body: r, ContentType: ct.ContentType, ContentEncoding: body.coding, Trailer: r.field}
			if place == "trailer" {
				header, req.ContentLength = upload.Header{{Name: "Trailer", Value: "X-Note, " + field}}, int64(len(body.sent))
			}
			req.Header = header.Get
			opts := upload.Options{Handlers: chain{&handlers.Digest{}, handlers.Discard{}}}
			if body.isFile {
				return upload.ParseFile(t.Context(), req, upload.Part{Name: "a", Header: header}, opts)
			}
			return upload.Parse(t.Context(), req, opts)
		}
		for _, field := range []string{"Content-Digest", "Repr-Digest", "Content-MD5"} {
			t.Run(body.name+"/"+field, func(t *testing.T) {
				for _, place := range []string{"header", "trailer"} {
					form, err := parse(place, field, body.sent)
					if ct.Must(t, err); form.Files[0].CRC32C != digitsHex.CRC32C || form.Files[0].SHA256 != "" {
						t.Errorf("%s: the file's checksums are %+v", place, form.Files[0].Checksums)
					}
					_, err = parse(place, field, []byte("other"))
					ct.WantError(t, err, 400, "digest_mismatch", field+" "+place)
				}
				_, err := parse("unannounced", field, []byte("other"))
				ct.WantError(t, err, 400, "unannounced_digest", "Trailer header")
			})
		}
	}
}

// endingReader has its trailer only once it has returned io.EOF, as in net/http.
type endingReader struct {
	io.Reader
	pending, trailer upload.Header
}

func (r *endingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil {
		r.trailer = r.pending
	}
	return n, err
}

func (r *endingReader) field(name string) string { return r.trailer.Get(name) }

// With cores to spare, the hashes run behind the chain, which has reused each chunk by then.
func TestDigestOfALargeFileWithIdleCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16))
	content := ct.Random(8 << 20)
	form := ct.MustParse(t, []upload.Handler{&handlers.Digest{SHA256: true, MD5: true}, handlers.Discard{}}, ct.File("a", content), ct.File("b", content[1:]))
	for i, f := range form.Files {
		if f.SHA256 != fmt.Sprintf("%x", sha256.Sum256(content[i:])) || f.MD5 != fmt.Sprintf("%x", md5.Sum(content[i:])) {
			t.Errorf("%s has %+v", f.Name, f.Checksums)
		}
	}
}
