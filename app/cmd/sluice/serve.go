package main

import (
	"context"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/app/internal/coord/rediscoord"
)

type serveCmd struct {
	Settings settings `embed:""`
}

func (c *serveCmd) Run(ctx context.Context) error {
	cfg, err := c.Settings.load()
	if err != nil {
		return err
	}
	rediscoord.SilenceClientLog() // the gateway logs those failures itself
	gateway, err := app.New(cfg, app.Options{})
	if err != nil {
		return err
	}
	return gateway.Run(ctx)
}
