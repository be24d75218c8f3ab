//go:build services

package main

import (
	"io"
	"testing"
)

func TestEveryProxyPassesVerification(t *testing.T) {
	_, results, err := bench(t.Context(), t, io.Discard, "-only", "/(relay|site)/")
	if err != nil {
		t.Fatal(err)
	}
	wantMeasured(t, results, 8)
}

func TestAServiceAndCostlyStepsPassVerification(t *testing.T) {
	_, results, err := bench(t.Context(), t, io.Discard, "-floor-buffer", "256KiB", "-only", "^(service|hashes|gzip)/")
	if err != nil {
		t.Fatal(err)
	}
	wantMeasured(t, results, 10)
}

func TestEveryPeerPassesVerification(t *testing.T) {
	_, results, err := bench(t.Context(), t, io.Discard, "-floor-buffer", "256KiB",
		"-only", "^(photo/(disk|sync|s3)|4k/discard|tus/(disk|s3)|put/disk/nginx|get-photo|tls/discard/(sluice|floor)|chunked/discard/fiber)")
	if err != nil {
		t.Fatal(err)
	}
	wantMeasured(t, results, 32)
}
