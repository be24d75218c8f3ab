package fiberupload_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/csrf"

	"github.com/sluice-gateway/sluice/app/fiberupload"
	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
)

// lineCounter is an upload handler that counts lines and keeps nothing.
type lineCounter struct{ lines int }

func (l *lineCounter) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	l.lines += bytes.Count(chunk, []byte("\n"))
	return nil, nil
}

func (l *lineCounter) FileComplete(int64) (*upload.File, error) {
	fmt.Println(l.lines, "lines")
	return nil, nil
}

func Example() {
	app := fiber.New(fiberupload.Streaming(fiber.Config{}))
	app.Post("/upload", fiberupload.New(fiberupload.Config{
		Handlers: func(c *fiber.Ctx) []upload.Handler { return []upload.Handler{&lineCounter{}} },
	}), func(c *fiber.Ctx) error {
		form, err := fiberupload.Form(c) // parses on first use
		if err != nil {
			return err // answered with the right status
		}
		return c.SendString(form.Values.Get("title"))
	})

	show(app, post("/upload", "one\ntwo\n", "title", "Notes"))
	// Output:
	// 2 lines
	// 200 Notes
}

func ExampleNew() {
	app := fiber.New(fiberupload.Streaming(fiber.Config{BodyLimit: 1 << 10}))
	app.Use(fiberupload.New()) // for every route; the inner Config wins
	app.Post("/upload", fiberupload.New(fiberupload.Config{
		Limits: upload.Limits{MaxFileSize: 10 << 30},
	}), describe)
	app.Post("/note", func(c *fiber.Ctx) error { return c.Send(c.Body()) })

	large := strings.Repeat("x", 2000)
	show(app, post("/upload", large))
	show(app, httptest.NewRequest("POST", "/note", strings.NewReader(large)))
	// Output:
	// 200 notes.txt has 2000 bytes
	// 413 {"type":"about:blank","title":"Request Entity Too Large","status":413,"code":"request_too_large","detail":"the request is larger than the limit of 1 KiB (1024 bytes) (BodyLimit)"}
}

func ExampleNewRaw() {
	app := fiber.New(fiberupload.Streaming(fiber.Config{}))
	app.Put("/files/:name", fiberupload.NewRaw(), describe)

	show(app, httptest.NewRequest("PUT", "/files/my%20notes.txt", strings.NewReader("hello")))
	// Output: 200 my notes.txt has 5 bytes
}

func ExamplePrependHandlers() {
	app := fiber.New(fiberupload.Streaming(fiber.Config{}))
	app.Post("/avatar", fiberupload.New(), func(c *fiber.Ctx) error {
		if err := fiberupload.PrependHandlers(c, &handlers.Digest{SHA256: true}); err != nil {
			return err
		}
		form, err := fiberupload.Form(c)
		if err != nil {
			return err
		}
		fmt.Println("too late:", errors.Is(fiberupload.AppendHandlers(c, handlers.Discard{}), fiberupload.ErrParsed))
		return c.SendString(form.File("file").SHA256[:8])
	})

	show(app, post("/avatar", "hello"))
	// Output:
	// too late: true
	// 200 2cf24dba
}

func ExampleFromField() {
	app := fiber.New(fiberupload.Streaming(fiber.Config{}))
	app.Use(fiberupload.New())
	app.Use(csrf.New(csrf.Config{Extractor: fiberupload.FromField("_csrf")}))
	app.Get("/", func(c *fiber.Ctx) error { return c.SendString("the page with the form") })
	app.Post("/upload", fiberupload.New(), describe)

	cookie := send(app, httptest.NewRequest("GET", "/", nil)).Cookies()[0]
	for _, token := range []string{cookie.Value, "wrong"} {
		req := post("/upload", "hello", "_csrf", token)
		req.AddCookie(cookie)
		show(app, req)
	}
	// Output:
	// 200 notes.txt has 5 bytes
	// 403 Forbidden
}

func describe(c *fiber.Ctx) error {
	form, err := fiberupload.Form(c)
	if err != nil {
		return err
	}
	if err := form.Validate(upload.Rules{"file": {Required: true}}); err != nil {
		return err
	}
	file := form.File("file")
	return c.SendString(fmt.Sprintf("%s has %d bytes", file.Name, file.Size))
}

// post returns a form with a file, and then fields given as names and values.
func post(path, content string, fields ...string) *http.Request {
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	file, _ := w.CreateFormFile("file", "notes.txt")
	io.WriteString(file, content)
	for i := 0; i < len(fields); i += 2 {
		w.WriteField(fields[i], fields[i+1])
	}
	w.Close()
	req := httptest.NewRequest("POST", path, &body)
	req.Header.Set("Content-Type", w.FormDataContentType())
	return req
}

func send(app *fiber.App, req *http.Request) *http.Response {
	resp, err := app.Test(req, -1)
	if err != nil {
		log.Fatal(err)
	}
	return resp
}

func show(app *fiber.App, req *http.Request) {
	resp := send(app, req)
	body, _ := io.ReadAll(resp.Body)
	fmt.Println(resp.StatusCode, strings.TrimSpace(string(body)))
}
