package suite

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/servers"
)

// profile takes a CPU profile of Sluice under the load of a case.
func (r *runner) profile(ctx context.Context, e entry) error {
	path := filepath.Join(r.ProfileDir, strings.ReplaceAll(e.id(), "/", "_")+".pprof")
	return r.serve(ctx, e, r.Profile, true, func(ctx context.Context, in *servers.Instance, request *payload.Request) error {
		s, err := connect(ctx, e, in, request)
		if err != nil {
			return err
		}
		defer s.client.Close()
		if _, err := s.run(ctx, r.Time/3); err != nil {
			return err
		}
		done := make(chan error, 1)
		url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", in.AdminAddr, math.Ceil(r.Profile.Seconds()))
		go func() { done <- download(ctx, url, path) }()
		for len(done) == 0 {
			if _, err := s.run(ctx, r.Time); err != nil {
				return err
			}
		}
		return <-done
	})
}

func download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the profile was refused: %s: %.200s", response.Status, body)
	}
	return os.WriteFile(path, body, 0o644)
}
