package handlers_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// request is a form with a file, and a field after it.
func request() upload.Request {
	const body = "--x\r\nContent-Disposition: form-data; name=file; filename=notes.txt\r\n\r\none\ntwo\n\r\n" +
		"--x\r\nContent-Disposition: form-data; name=album\r\n\r\nmay\r\n--x--\r\n"
	return upload.Request{Body: strings.NewReader(body), ContentType: "multipart/form-data; boundary=x", ContentLength: int64(len(body))}
}

// lineLimit skips each file that has more than max lines.
type lineLimit struct{ max, lines int }

func (l *lineLimit) NewFile(upload.FileInfo) error {
	l.lines = 0
	return nil
}

func (l *lineLimit) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	if l.lines += bytes.Count(chunk, []byte("\n")); l.lines > l.max {
		return nil, fmt.Errorf("too many lines: %w", upload.ErrSkipFile)
	}
	return chunk, nil
}

func (*lineLimit) FileComplete(int64) (*upload.File, error) { return nil, nil }

// A handler of your own goes ahead of the default chain.
func Example() {
	chain := append([]upload.Handler{&lineLimit{max: 1}}, handlers.Default()...)
	form, err := upload.Parse(context.Background(), request(), upload.Options{Handlers: chain})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	fmt.Println(form.Skipped[0].Name, "-", form.Skipped[0].Reason)
	// Output: notes.txt - too many lines: upload: file skipped
}

func ExampleDefault() {
	form, err := upload.Parse(context.Background(), request(), upload.Options{Handlers: handlers.Default()})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	file := form.File("file")
	fmt.Println(file.Name, file.Size, file.InMemory())
	// Output: notes.txt 8 true
}

func ExampleStore() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	disk, err := storage.OpenDisk(dir, storage.DiskOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer disk.Close()
	key, err := upload.ParseKeyPattern("{owner}/{field:album}/{name}")
	if err != nil {
		log.Fatal(err)
	}

	chain := []upload.Handler{
		&handlers.Quota{Request: 100 << 20},
		&handlers.Digest{SHA256: true},
		&handlers.Store{Storage: disk, Key: key, Owner: "ann"},
	}
	form, err := upload.Parse(context.Background(), request(), upload.Options{Handlers: chain})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	fmt.Println(form.File("file").Key)
	// Output: ann/may/notes.txt
}

func ExampleQuota() {
	chain := []upload.Handler{&handlers.Quota{File: 5}, handlers.Discard{}}
	_, err := upload.Parse(context.Background(), request(), upload.Options{Handlers: chain})
	fmt.Println(upload.AsError(err).Status, err)
	// Output: 413 the file is larger than the limit of 5 bytes (quota.file)
}

func ExampleDigest() {
	chain := []upload.Handler{&handlers.Digest{}, handlers.Discard{}}
	req := upload.Request{Body: strings.NewReader("hello")}
	form, err := upload.ParseFile(context.Background(), req, upload.Part{Name: "a.txt"}, upload.Options{Handlers: chain})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	fmt.Println(form.Files[0].CRC32C)
	// Output: 9a71bb4c
}

func ExampleProgress() {
	progress := &handlers.Progress{Report: func(s handlers.ProgressState) {
		if s.Done {
			fmt.Printf("%s: %d%%\n", s.Name, 100*s.Bytes/s.Total)
		}
	}}
	form, err := upload.Parse(context.Background(), request(), upload.Options{Handlers: append(handlers.Default(), progress)})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	// Output: notes.txt: 100%
}
