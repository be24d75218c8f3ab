package tus_test

import (
	"log"

	"github.com/gofiber/fiber/v2"
	fiber3 "github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/fiber3upload"
	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/app/tus"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

func Example() {
	disk, err := storage.OpenDisk("data", storage.DiskOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer disk.Close()

	uploads, err := tus.New(tus.Config{Storage: disk, MaxFileSize: 10 << 30})
	if err != nil {
		log.Fatal(err)
	}
	defer uploads.Close()

	app := fiber.New(fiberupload.Streaming(fiber.Config{}))
	app.All("/tus/*", func(c *fiber.Ctx) error { uploads.Serve(c.Context()); return nil })
	log.Print(app.Listen("127.0.0.1:8080"))
}

func Example_fiber3() {
	disk, err := storage.OpenDisk("data", storage.DiskOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer disk.Close()

	uploads, err := tus.New(tus.Config{
		Storage: disk,
		Handlers: func(_ *fasthttp.RequestCtx, store *handlers.Store) []upload.Handler {
			return []upload.Handler{&sniff.Handler{Allow: []string{"video/*"}}, &handlers.Digest{}, store}
		},
		ReadOnly: true,
		OnComplete: func(_ *fasthttp.RequestCtx, form *upload.Form) error {
			log.Printf("stored %q as %s", form.Files[0].Name, form.Files[0].Key)
			return nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer uploads.Close()

	app := fiber3.New(fiber3upload.Streaming(fiber3.Config{}))
	app.All("/tus/*", func(c fiber3.Ctx) error { uploads.Serve(c.RequestCtx()); return nil })
	log.Print(app.Listen("127.0.0.1:8080"))
}
