package app_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

// textOnly refuses a file that holds a NUL byte.
type textOnly struct{}

func (textOnly) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	if bytes.IndexByte(chunk, 0) >= 0 {
		return nil, upload.Errorf(415, "not_text", "only text files are taken")
	}
	return chunk, nil
}

func (textOnly) FileComplete(int64) (*upload.File, error) { return nil, nil }

func settings() (config.Config, app.Options) {
	cfg := config.Default()
	cfg.Routes = []config.Route{{Path: "/upload", Chain: []config.Step{{Name: "text-only"}, {Name: "store"}}}}
	opts := app.Options{Handlers: map[string]app.HandlerFactory{
		"text-only": func(map[string]string) (func(app.Upload) upload.Handler, error) {
			return func(app.Upload) upload.Handler { return textOnly{} }, nil
		},
	}}
	return cfg, opts
}

// A program that embeds the gateway, with a handler of its own.
func Example() {
	cfg, opts := settings()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	gateway, err := app.New(cfg, opts)
	if err == nil {
		err = gateway.Run(ctx)
	}
	if err != nil {
		log.Print(err)
	}
}

func ExampleCheck() {
	plans, err := app.Check(settings())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(plans[0].Path, plans[0].Chain, plans[0].ChunkSizeBy)
	// Output: /upload [text-only store] store
}
