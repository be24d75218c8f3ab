package manifest

import (
	"errors"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

// The value is that of: printf forward.1800000000.a=b | openssl dgst -sha256 -hmac secret
func TestSignatureFormat(t *testing.T) {
	const want = "t=1800000000,v1=963b2f65f3e81d78d2bbc8855400237ed08a3a08aaa452a4df830d16150f0316"
	if got := Forwarded.Sign([]byte("a=b"), "secret", time.Unix(1800000000, 0)); got != want {
		t.Errorf("got %s", got)
	}
}

func TestCheck(t *testing.T) {
	body, now := []byte("a=b"), time.Now()
	good := Forwarded.Sign(body, "secret", now)
	_, mac, _ := strings.Cut(good, ",")
	later, _, _ := strings.Cut(Forwarded.Sign(body, "secret", now.Add(time.Second)), ",")
	for _, header := range []string{good, good + ",v2=other", Forwarded.Sign(body, "secret", now.Add(-4*time.Minute))} {
		if err := Forwarded.Check(header, body, "old", "secret"); err != nil {
			t.Errorf("%s: %v", header, err)
		}
	}
	for name, header := range map[string]string{
		"missing":      "",
		"cut":          good[:len(good)-2],
		"no time":      mac,
		"time changed": later + "," + mac,
		"other body":   Forwarded.Sign([]byte("a=c"), "secret", now),
		"other secret": Forwarded.Sign(body, "guess", now),
		"empty secret": Forwarded.Sign(body, "", now),
		"other kind":   Webhook.Sign(body, "secret", now),
		"old":          Forwarded.Sign(body, "secret", now.Add(-6*time.Minute)),
		"future":       Forwarded.Sign(body, "secret", now.Add(6*time.Minute)),
		"far future":   Forwarded.Sign(body, "secret", time.Unix(1<<62, 0)),
	} {
		if err := Forwarded.Check(header, body, "secret", ""); !errors.Is(err, ErrSignature) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestVerifyAfterTheFormWasRead(t *testing.T) {
	r := httptest.NewRequest("POST", "/", strings.NewReader("a=b"))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set(SignatureHeader, Forwarded.Sign([]byte("a=b"), "secret", time.Now()))
	r.ParseForm()
	if _, err := Verify(r, "secret"); err == nil || !strings.Contains(err.Error(), "before anything reads the form") {
		t.Errorf("got %v", err)
	}
}
