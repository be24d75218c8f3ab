// Package certs serves a TLS certificate from files, and follows their changes.
package certs

import (
	"bytes"
	"crypto/tls"
	"errors"
	"os"
	"sync"
	"time"
)

// checkEvery is the least time between two looks at the files.
const checkEvery = time.Second

// Reloader holds the newest usable certificate.
type Reloader struct {
	certFile, keyFile string
	report            func(error)

	mu              sync.Mutex
	checked         time.Time
	certPEM, keyPEM []byte
	current         *tls.Certificate
}

// Load reads a certificate and its key. Later, a handshake picks up new files;
// if those cannot be used, as in the middle of a renewal, report is told and the
// old certificate stays.
func Load(certFile, keyFile string, report func(error)) (*Reloader, error) {
	r := &Reloader{certFile: certFile, keyFile: keyFile, report: report}
	return r, r.reload()
}

// Config returns the server's TLS settings.
func (r *Reloader) Config() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			if time.Since(r.checked) >= checkEvery {
				if err := r.reload(); err != nil {
					r.report(err)
				}
			}
			return r.current, nil
		},
	}
}

func (r *Reloader) reload() error {
	r.checked = time.Now()
	certPEM, certErr := os.ReadFile(r.certFile)
	keyPEM, keyErr := os.ReadFile(r.keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	if r.current != nil && bytes.Equal(certPEM, r.certPEM) && bytes.Equal(keyPEM, r.keyPEM) {
		return nil
	}
	r.certPEM, r.keyPEM = certPEM, keyPEM
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err == nil {
		r.current = &certificate
	}
	return err
}
