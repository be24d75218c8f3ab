package storage

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestID(t *testing.T) {
	if a, b := NewID(), NewID(); !IsID(a) || a == b {
		t.Errorf("NewID gave %q and %q", a, b)
	}
	for _, s := range []string{"", strings.Repeat("a", 31), strings.Repeat("a", 33), strings.Repeat("A", 32), strings.Repeat("g", 32), strings.Repeat("../a", 8)} {
		if IsID(s) {
			t.Errorf("IsID(%q) is true", s)
		}
	}
}

func TestCheckKey(t *testing.T) {
	segment := strings.Repeat("x", MaxSegmentLength)
	longest := strings.Repeat("ab/", MaxKeyLength/3-1) + "abc"
	for _, key := range []string{"a", "a/b.txt", ".outbox/1", "...", "a..b", "履歴書 1%.txt", segment, longest} {
		if err := CheckKey(key); err != nil {
			t.Error(err)
		}
	}
	for why, keys := range map[string][]string{
		"has an empty":      {"", "/a", "a/", "a//b", ".", "..", "a/../b", "a/./b"},
		"control character": {"a\x00", "a\n", "a\x7f", "a\u0085", `a\b`, "r\xe9sum\xe9"},
		"than 240 bytes":    {segment + "x", "a/" + segment + "x/b"},
		"than 768 bytes":    {longest + "d"},
	} {
		for _, key := range keys {
			if err := CheckKey(key); !errors.Is(err, ErrInvalidKey) || !strings.Contains(err.Error(), why) {
				t.Errorf("CheckKey(%q) = %v, want an error with %q", key, err, why)
			}
		}
	}
}

func TestFreshKey(t *testing.T) {
	suffix := regexp.MustCompile(`_[0-9a-f]{8}`)
	for key, want := range map[string]string{
		"a":                               "a_*",
		"d.d/b.txt":                       "d.d/b_*.txt",
		"x.tar.gz":                        "x_*.tar.gz",
		".profile":                        ".profile_*",
		strings.Repeat("é", 118) + ".txt": strings.Repeat("é", 113) + "_*.txt",
	} {
		if got := suffix.ReplaceAllString(FreshKey(key), "_*"); got != want {
			t.Errorf("FreshKey(%q) = %q, want %q", key, got, want)
		}
	}
}

func TestFreshKeyStaysValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// The longest directory that leaves room for a suffix, or a shorter one.
		dir := strings.Repeat("ab/", rapid.IntRange(0, (MaxKeyLength-9)/3).Draw(t, "depth"))
		room := min(MaxSegmentLength, MaxKeyLength-len(dir))
		key := dir + rapid.StringOfN(rapid.RuneFrom([]rune("aé履.")), 1, -1, room).Draw(t, "name")
		if CheckKey(key) != nil {
			t.Skip()
		}
		if fresh := FreshKey(key); CheckKey(fresh) != nil || fresh == key || !strings.HasPrefix(fresh, dir) {
			t.Fatalf("FreshKey(%q) = %q", key, fresh)
		}
	})
}
