package manifest

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// SignatureHeader carries a request's signature, as "t=SECONDS,v1=HEX".
const SignatureHeader = "Sluice-Signature"

// tolerance is how far a signature's time may be from this machine's.
const tolerance = 5 * time.Minute

// ErrSignature is wrapped by the error for a request that no gateway with the
// secret has signed within the last five minutes.
var ErrSignature = errors.New("manifest: bad signature")

// Kind is what a request is for. A signature is good for one kind only.
type Kind string

// The kinds of request that a gateway signs.
const (
	Forwarded Kind = "forward"
	Webhook   Kind = "webhook"
)

// The kinds of request that an application signs, to read or delete a file of a
// route with keep_files: named. The file's id stands for the body.
const (
	Download Kind = "download"
	Delete   Kind = "delete"
)

// Sign returns the SignatureHeader of a body sent at the given time.
func (k Kind) Sign(body []byte, secret string, at time.Time) string {
	return fmt.Sprintf("t=%d,v1=%x", at.Unix(), k.mac(body, secret, at.Unix()))
}

// Check verifies a SignatureHeader against the raw body and any of the secrets, for
// a server that is not built on net/http. An empty secret verifies nothing.
func (k Kind) Check(header string, body []byte, secrets ...string) error {
	seconds, mac, err := parseSignature(header)
	if err != nil {
		return err
	}
	for _, secret := range secrets {
		if secret == "" || !hmac.Equal(mac, k.mac(body, secret, seconds)) {
			continue
		}
		if time.Since(time.Unix(seconds, 0)).Abs() > tolerance {
			return fmt.Errorf("%w: its time is more than %v from this machine's clock", ErrSignature, tolerance)
		}
		return nil
	}
	return fmt.Errorf("%w: it does not match the body and the secret", ErrSignature)
}

func (k Kind) mac(body []byte, secret string, seconds int64) []byte {
	h := hmac.New(sha256.New, []byte(secret))
	h.Write(fmt.Appendf(nil, "%s.%d.", k, seconds))
	h.Write(body)
	return h.Sum(nil)
}

// parseSignature passes over elements that it does not know, which leaves room for
// another version of the signature beside v1.
func parseSignature(header string) (seconds int64, mac []byte, err error) {
	var t, v1 string
	for element := range strings.SplitSeq(header, ",") {
		switch name, value, _ := strings.Cut(element, "="); name {
		case "t":
			t = value
		case "v1":
			v1 = value
		}
	}
	seconds, errTime := strconv.ParseInt(t, 10, 64)
	mac, errMAC := hex.DecodeString(v1)
	if errTime != nil || errMAC != nil || len(mac) != sha256.Size {
		return 0, nil, fmt.Errorf("%w: the header %s is missing or malformed", ErrSignature, SignatureHeader)
	}
	return seconds, mac, nil
}
