package auth

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

const minRSABits = 2048

var (
	rsaMethods   = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
	curveMethods = map[string][]string{"P-256": {"ES256"}, "P-384": {"ES384"}, "P-521": {"ES512"}}
	// publicKeyMethods has no HMAC, for which a public key would be the secret.
	publicKeyMethods = slices.Concat(rsaMethods, []string{"ES256", "ES384", "ES512", "EdDSA"})
)

var errUnusableKey = fmt.Errorf("the key is not a signing key of RSA with at least %d bits, P-256, P-384, P-521 or Ed25519", minRSABits)

// methodsOf returns the algorithms that a key verifies: none if it is weak or of
// an unknown kind.
func methodsOf(key crypto.PublicKey) []string {
	switch k := key.(type) {
	case *rsa.PublicKey:
		if k.N.BitLen() >= minRSABits {
			return rsaMethods
		}
	case *ecdsa.PublicKey:
		return curveMethods[k.Params().Name]
	case ed25519.PublicKey:
		return []string{"EdDSA"}
	}
	return nil
}

// readPublicKey returns the key in a PEM file.
func readPublicKey(path string) (crypto.PublicKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("public_key_file: %w", err)
	}
	key, err := parsePEM([]byte(strings.TrimPrefix(string(data), "\ufeff")))
	if err == nil && methodsOf(key) == nil {
		err = errUnusableKey
	}
	if err != nil {
		return nil, fmt.Errorf("public_key_file %s: %w", path, err)
	}
	return key, nil
}

func parsePEM(data []byte) (crypto.PublicKey, error) {
	block, _ := pem.Decode(data)
	switch {
	case block == nil:
		return nil, errors.New("the file is not PEM, which starts with -----BEGIN PUBLIC KEY-----")
	case block.Type == "PUBLIC KEY":
		return x509.ParsePKIXPublicKey(block.Bytes)
	case block.Type == "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case block.Type == "CERTIFICATE":
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return certificate.PublicKey, nil
	}
	return nil, fmt.Errorf("the file holds %s, not a public key; `openssl pkey -pubout` writes that", block.Type)
}
