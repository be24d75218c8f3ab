package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/golang-jwt/jwt/v5"
)

// ownerQuota is counted against, and never reached.
const ownerQuota = 1 << 40

var usage = struct {
	sync.Mutex
	bytes map[string]int64
}{bytes: map[string]int64{}}

// admit returns the sink for a request. A sink with a secret does what a service on
// the internet does: it checks a token, the owner's quota and each file's type, and
// computes a SHA-256.
func (s sink) admit(authorization string, length int64) (sink, error) {
	if s.secret == "" {
		return s, nil
	}
	var claims jwt.RegisteredClaims
	_, err := jwt.ParseWithClaims(strings.TrimPrefix(authorization, "Bearer "), &claims,
		func(*jwt.Token) (any, error) { return []byte(s.secret), nil }, jwt.WithValidMethods([]string{"HS256"}))
	if err != nil {
		return s, err
	}
	s.owner = claims.Subject
	usage.Lock()
	defer usage.Unlock()
	if usage.bytes[s.owner]+length > ownerQuota {
		return s, errors.New("the quota is used up")
	}
	return s, nil
}

// takePhoto is take for a service.
func (s sink) takePhoto(r io.Reader) (file, error) {
	head := make([]byte, 512)
	n, err := io.ReadFull(r, head)
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return file{}, err
	}
	if !strings.HasPrefix(http.DetectContentType(head[:n]), "image/") {
		return file{}, errors.New("the file is not a picture")
	}
	sum := sha256.New()
	f, err := s.keep(io.TeeReader(io.MultiReader(bytes.NewReader(head[:n]), r), sum))
	f.SHA256 = hex.EncodeToString(sum.Sum(nil))
	usage.Lock()
	defer usage.Unlock()
	usage.bytes[s.owner] += f.Size
	return f, err
}
