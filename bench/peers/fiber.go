package main

import (
	"io"
	"math"
	"mime/multipart"
	"net"

	"github.com/gofiber/fiber/v2"
)

// serveFiberForm is Fiber's documented way: MultipartForm, then SaveFile.
func serveFiberForm(l net.Listener, o options) error {
	app := fiber.New(fiber.Config{DisableStartupMessage: true, BodyLimit: math.MaxInt32})
	app.Post("/upload", func(c *fiber.Ctx) error {
		s, err := admit(c, o.sink)
		if err != nil {
			return err
		}
		form, err := c.MultipartForm()
		if err != nil {
			return err
		}
		var a answer
		for _, header := range form.File["file"] {
			f, err := save(c, header, s)
			if err != nil {
				return err
			}
			a.Files = append(a.Files, f)
		}
		return created(c, a, o.sink.finish())
	})
	return app.Listener(l)
}

func save(c *fiber.Ctx, header *multipart.FileHeader, s sink) (file, error) {
	if s.dir != "" && s.secret == "" {
		path := s.newPath()
		if err := c.SaveFile(header, path); err != nil {
			return file{}, err
		}
		return file{Size: header.Size}, s.syncPath(path)
	}
	content, err := header.Open()
	if err != nil {
		return file{}, err
	}
	defer content.Close()
	return s.take(content)
}

// serveFiberStream feeds fasthttp's body stream to mime/multipart.
func serveFiberStream(l net.Listener, o options) error {
	app := fiber.New(fiber.Config{
		DisableStartupMessage: true, StreamRequestBody: true, DisablePreParseMultipartForm: true,
	})
	app.Post("/upload", func(c *fiber.Ctx) error {
		s, err := admit(c, o.sink)
		if err != nil {
			return err
		}
		body := c.Context().RequestBodyStream()
		a, err := s.takeParts(multipart.NewReader(body, string(c.Request().Header.MultipartFormBoundary())))
		if err == nil {
			// The end of a chunked body comes after the closing boundary.
			_, err = io.Copy(io.Discard, body)
		}
		return created(c, a, err)
	})
	app.Put("/upload/:name", func(c *fiber.Ctx) error {
		a, err := o.sink.takeRaw(c.Context().RequestBodyStream())
		return created(c, a, err)
	})
	return app.Listener(l)
}

func admit(c *fiber.Ctx, s sink) (sink, error) {
	return s.admit(c.Get("Authorization"), int64(c.Request().Header.ContentLength()))
}

func created(c *fiber.Ctx, a answer, err error) error {
	if err != nil {
		return err
	}
	return c.Status(fiber.StatusCreated).JSON(a)
}
