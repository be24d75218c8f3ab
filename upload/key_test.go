package upload_test

import (
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func keyFor(t *testing.T, pattern, name, field, owner string) (string, error) {
	t.Helper()
	key, err := upload.ParseKeyPattern(pattern)
	if err != nil {
		t.Fatal(err)
	}
	var values upload.MutableValues
	values.Append("f", "earlier", field)
	return key(upload.KeyInfo{
		File: &upload.File{ID: "id1", Part: upload.Part{Name: name}}, Values: values.Values, Owner: owner,
		Time: time.Date(2026, 1, 1, 1, 0, 0, 0, time.FixedZone("east", 2*3600)),
	})
}

func TestKeyPattern(t *testing.T) {
	for _, c := range [][3]string{
		{"{yyyy}/{mm}/{dd}/{hh}/{id}{ext}", "A.PNG", "2025/12/31/23/id1.png"},
		{"{id}.{ext}", "a.png", "id1.png"},
		{"{id}.{ext}", "README", "id1"},
		{"{id}{ext}", ".env", "id1"},
		{"{id}{ext}", "a.p<g", "id1"},
		{"{ext}/{stem}", "a.b.txt", "txt/a.b"},
		{"{ext}/{stem}", "a", "_/a"},
		{"{owner}/{field:f}/{name}", "résumé 履歴書.txt", "ann@example.com/may/résumé 履歴書.txt"},
		{"{name}", "../../x", "_._.._x"},
		{"{name}", ".htaccess", "_htaccess"},
		{"{name}", "\u200c.git", "_.git"},
		{"{name}", "a\u202etxt.exe", "a_txt.exe"},
		{"{name}", `c:\a*?.`, "c__a___"},
		{"{name}", "Nul.txt", "_Nul.txt"},
		{"{name}1", "com", "_com1"},
		{"{name}", "", "_"},
		{"{stem}/{name}", "a\u0308.txt", "\u00e4/\u00e4.txt"},
		{"{shard}/{id}", "", "f3/43/id1"},
		{"{name}", strings.Repeat("é", 200) + ".txt", strings.Repeat("é", 117) + ".txt"},
	} {
		if got, err := keyFor(t, c[0], c[1], "may", "ann@example.com"); got != c[2] || err != nil {
			t.Errorf("%s with %q: got %q, %v; want %q", c[0], c[1], got, err, c[2])
		}
	}
}

func TestKeyPatternErrors(t *testing.T) {
	for pattern, why := range map[string]string{
		"": "empty", "/a": "slash", "a/": "slash", "a//b": "slash", "../{id}": "dot", ".hidden/{id}": "dot", ".{ext}": "dot",
		"a{shard}/b": "alone", "a/{shard}": "must follow",
		"{title}": "unknown placeholder {title}", "{field:}": "unknown", "{field}": "unknown", "{id": "not closed", "id}": "holds",
		`a\{id}`: "holds", "a\n": "holds", "\xff": "holds", "a./b": "Windows", "aux/{id}": "Windows", "{owner}-{name}": "imitate",
		strings.Repeat("x", 230) + "{name}": "too long", strings.Repeat("{id}/", 12) + "a": "too long",
	} {
		if _, err := upload.ParseKeyPattern(pattern); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%q: got %v, want %q", pattern, err, why)
		}
	}
	for _, field := range []string{"f", "absent"} {
		_, err := keyFor(t, "{field:"+field+"}", "a", "", "")
		if e := upload.AsError(err); e == nil || e.Status != 422 || !strings.Contains(e.Detail, `"`+field+`"`) {
			t.Errorf("field %s: got %v", field, err)
		}
	}
}

func TestKeyOwnersStayApart(t *testing.T) {
	long := strings.Repeat("a", 300)
	hashed, _ := keyFor(t, "{owner}", "", "", "Ann")
	seen := map[string]string{}
	for _, owner := range []string{
		"", "_anonymous", "_", "ann", "Ann", "ANN", "ann.", "ann ", "ann_", ".ann", "_ann", "a/b", "a_b", `a\b`, "a:b",
		"con", "_con", "con.a", "é", "e\u0301", "\xff", "\xfe", long, long + "b", hashed, strings.ToLower(hashed),
	} {
		key, err := keyFor(t, "{owner}", "", "", owner)
		if other, taken := seen[strings.ToLower(key)]; taken || err != nil {
			t.Errorf("%q and %q share %q (%v)", owner, other, key, err)
		}
		seen[strings.ToLower(key)] = owner
	}
}

func FuzzKeyPattern(f *testing.F) {
	for _, pattern := range []string{
		"{name}", "{ext}{ext}/{stem} {ext}", "{owner}/{field:f}{name}", "{name}/{name}/{stem}/{field:f}/{owner}-{id}",
	} {
		for _, text := range []string{".", "..", " .", "a/../b", "\x00\xff", "lpt¹", "x.", strings.Repeat("語", 300) + ".0123456789abcdef"} {
			f.Add(pattern, text)
		}
	}
	f.Fuzz(func(t *testing.T, pattern, text string) {
		if _, err := upload.ParseKeyPattern(pattern); err != nil {
			return
		}
		key, err := keyFor(t, pattern, text, text, text)
		if err != nil && upload.AsError(err).Code == "missing_field" {
			return
		}
		if err != nil || storage.CheckKey(key) != nil || strings.Count(key, "/") != strings.Count(pattern, "/") ||
			strings.Contains("/"+key, "/.") || strings.Contains(key+"/", "./") || strings.Contains(key+"/", " /") ||
			strings.ContainsAny(key, `:*?"<>|`) {
			t.Fatalf("got %q, %v", key, err)
		}
	})
}
