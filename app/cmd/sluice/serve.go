package main

import (
	"context"

	"github.com/sluice-gateway/sluice/app"
)

type serveCmd struct {
	Settings settings `embed:""`
}

func (c *serveCmd) Run(ctx context.Context) error {
	cfg, err := c.Settings.load()
	if err != nil {
		return err
	}
	gateway, err := app.New(cfg, app.Options{})
	if err != nil {
		return err
	}
	return gateway.Run(ctx)
}
