package header

import (
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const id = "0123456789abcdef0123456789abcdef"

func TestMetadata(t *testing.T) {
	for value, want := range map[string]string{
		"":                        "",
		"b Yg==,a YQ==":           "b=b&a=a",
		"b Yg==, a YQ ,":          "b=b&a=a",
		"flag,empty ,x eA==":      "flag=&empty=&x=x",
		"filename 4oKsLnR4dA==":   "filename=%E2%82%AC.txt",
		"filename culzdW3pLnR4dA": "filename=r%C3%A9sum%C3%A9.txt",
	} {
		if got, err := Metadata(value, ""); err != nil || got.Encode() != want {
			t.Errorf("Metadata(%q) = %q, %v; want %q", value, got.Encode(), err, want)
		}
	}
	for value, cause := range map[string]string{
		"a YQ==,a Yg==":  "twice",
		"filename a.txt": "not Base64",
		"a YQ== Yg==":    "not Base64",
		"\xff YQ==":      "not printable",
	} {
		if _, err := Metadata(value, ""); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Metadata(%q): %v; want %q", value, err, cause)
		}
	}
}

func TestSize(t *testing.T) {
	for _, value := range []string{"", "-1", "+1", "1.5", "1e3", "0x10", "1_0", "9223372036854775808"} {
		if n, err := Size("Upload-Length", value); err == nil {
			t.Errorf("Size(%q) = %d", value, n)
		}
	}
	if n, err := Size("Upload-Length", "9223372036854775807"); n != 1<<63-1 || err != nil {
		t.Errorf("the largest size gave %d, %v", n, err)
	}
}

func TestFinal(t *testing.T) {
	got, err := Final("final; /tus/" + id + "  https://a.example/x/" + id + "?token=a/b " + id)
	if err != nil || !slices.Equal(got, []string{id, id, id}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, value := range []string{"final", "final;", "whole", "final;/tus/../x", "final;/tus/" + id + "0"} {
		if _, err := Final(value); err == nil {
			t.Errorf("Final(%q) was accepted", value)
		}
	}
}

func TestEveryAnnouncedAlgorithmIsKnown(t *testing.T) {
	if names := strings.Split(Algorithms, ","); len(names) != len(Hashes) ||
		slices.ContainsFunc(names, func(name string) bool { return Hashes[name] == nil }) {
		t.Errorf("%s is not the list of Hashes", Algorithms)
	}
}

func FuzzHeaders(f *testing.F) {
	for _, seed := range []string{"filename YS50eHQ=,flag", "17", "crc32 AAAAAA==", "final;/tus/" + id + " " + id + "?a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		accepted := func(err error) bool {
			if e, ok := errors.AsType[*upload.Error](err); err != nil && (!ok || e.Status != 400 || !utf8.ValidString(e.Detail)) {
				t.Fatalf("not an error for the client: %#v", err)
			}
			return err == nil
		}
		if fields, err := Metadata(value, ""); accepted(err) {
			var pairs []string
			for key, value := range fields.All() {
				if !utf8.ValidString(key + " " + value) {
					t.Fatalf("%q: %q is not UTF-8", key, value)
				}
				pairs = append(pairs, key+" "+base64.StdEncoding.EncodeToString([]byte(value)))
			}
			if again, err := Metadata(strings.Join(pairs, ","), ""); err != nil || again.Encode() != fields.Encode() {
				t.Fatalf("%q came back as %q, %v", fields.Encode(), again.Encode(), err)
			}
		}
		if n, err := Size("Upload-Offset", value); accepted(err) && (n < 0 || !strings.HasSuffix(value, strconv.FormatInt(n, 10))) {
			t.Fatalf("size %d", n)
		}
		if name, sum, err := Checksum(value); accepted(err) && Hashes[name]().Size() != len(sum) {
			t.Fatalf("a sum of %d bytes for a hash of %d", len(sum), Hashes[name]().Size())
		}
		if ids, err := Final(value); accepted(err) && slices.ContainsFunc(ids, func(id string) bool { return !storage.IsID(id) }) {
			t.Fatalf("ids %q", ids)
		}
	})
}
