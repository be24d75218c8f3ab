package charset

import (
	"testing"
	"unicode/utf8"
)

func FuzzDecode(f *testing.F) {
	f.Add("\x97\x5c\x92\xe8.pdf", "shift_jis")
	f.Add("\xe4", "")
	f.Add("\x81\x30", "gb18030")
	f.Fuzz(func(t *testing.T, text, charset string) {
		if got := Decode(text, charset); !utf8.ValidString(got) || utf8.ValidString(text) && got != text {
			t.Errorf("read as %q", got)
		}
	})
}
