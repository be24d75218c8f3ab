package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"time"
)

const healthTimeout = 3 * time.Second

type healthCmd struct {
	Settings settings `embed:""`
}

func (c *healthCmd) Run(ctx context.Context) error {
	cfg, err := c.Settings.load()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, localURL(cfg)+cfg.OwnPrefix()+"/healthz", nil)
	if err != nil {
		return fmt.Errorf("listen: %q is not HOST:PORT", cfg.Listen)
	}
	// The certificate names the public host, not this address, and nothing
	// private is sent or received.
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return fmt.Errorf("%s does not answer: %w", req.URL, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s", req.URL, resp.Status)
	}
	_, err = fmt.Println("ok")
	return err
}
