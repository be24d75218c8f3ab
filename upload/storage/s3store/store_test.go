package s3store

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestOpenRefuses(t *testing.T) {
	// A fake that accepts every write, whatever its condition.
	careless := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			w.Write([]byte(`{"version":1}`))
		}
	}))
	defer careless.Close()
	(&testenv.S3{Endpoint: careless.URL}).Setenv(t)

	for want, options := range map[string]Options{
		"ignores If-None-Match": {},
		"s3.part_size":          {PartSize: 5<<20 - 1},
		"s3.memory":             {Budget: NewBudget(1000)},
	} {
		if _, err := Open(t.Context(), "s3://uploads", options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open = %v, want %q", err, want)
		}
	}
}
