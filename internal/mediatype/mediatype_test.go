package mediatype

import "testing"

func TestMatch(t *testing.T) {
	for pattern, want := range map[string]bool{
		"text/plain": true, " TEXT/Plain ": true, "text/*": true, "*/*": true, "*": true, "text/plain; charset=x": true,
		"text/plai": false, "tex/*": false, "image/*": false, "text": false, "": false,
	} {
		if Match(pattern, "Text/plain; charset=utf-8") != want {
			t.Errorf("%q: want %v", pattern, want)
		}
	}
}

func TestCheck(t *testing.T) {
	for pattern, valid := range map[string]bool{
		"image/svg+xml": true, "Image/*": true, "*": true, "*/*": true,
		"": false, "png": false, ".png": false, "image/": false, "*/png": false, "image/p*": false, "a/b, c/d": false,
	} {
		if err := Check(pattern); (err == nil) != valid {
			t.Errorf("%q: got %v", pattern, err)
		}
	}
}
