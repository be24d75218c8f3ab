package manifest

import (
	"errors"
	"testing"
	"time"
)

func FuzzSignature(f *testing.F) {
	const secret = "a-secret-of-some-length"
	f.Add(Download.Sign([]byte("id"), secret, time.Now()), []byte("id"))
	f.Add("t=-9223372036854775808,v2=,v1", []byte{})
	f.Fuzz(func(t *testing.T, header string, body []byte) {
		if err := Delete.Check(header, body, secret, ""); !errors.Is(err, ErrSignature) {
			t.Errorf("what nobody has signed gives %v", err)
		}
		if err := Delete.Check(header+","+Delete.Sign(body, secret, time.Now()), body, secret); err != nil {
			t.Errorf("other elements spoil a signature: %v", err)
		}
	})
}
