package suite

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"runtime"
	"time"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/report"
	"github.com/sluice-gateway/sluice/upload"
)

const (
	// stdlib is the splitter's peer.
	stdlib = "mime-multipart"
	// inPlace is the splitter on a *bytes.Buffer, which it need not copy.
	inPlace = "sluice-inplace"
)

type splitterBody struct {
	form    []byte
	content payload.Sum
}

// measureSplitter parses a form in memory, through an io.Reader that copies it as
// a socket would, or in place. One pass is checksummed; the timed ones are only counted.
func (r *runner) measureSplitter(ctx context.Context, e entry, span time.Duration) (report.Run, error) {
	body, err := r.splitterBody(e.workload.shape)
	if err != nil {
		return report.Run{}, err
	}
	parse := func(ctx context.Context, form []byte, w io.Writer) (int64, error) {
		if step := bareSteps[e.server.Name]; step != nil {
			return runStep(step(), form, w)
		}
		switch e.server.Name {
		case stdlib:
			return parseWithStdlib(form, w)
		case inPlace:
			return parseWithSluice(ctx, bytes.NewBuffer(form), len(form), w)
		}
		return parseWithSluice(ctx, bytes.NewReader(form), len(form), w)
	}
	var got payload.Sum
	if _, err := parse(ctx, body.form, &got); err != nil {
		return report.Run{}, err
	} else if got != body.content {
		return report.Run{}, fmt.Errorf("wrong file: %v, not %v", got, body.content)
	}
	runtime.GC() // of what other cases left behind
	var t tally
	before, _ := self.CPU()
	for t.elapsed < span {
		began := time.Now()
		if n, err := parse(ctx, body.form, io.Discard); err != nil {
			return report.Run{}, err
		} else if n != body.content.Size {
			return report.Run{}, fmt.Errorf("wrong file: %d bytes, not %d", n, body.content.Size)
		}
		took := time.Since(began)
		t.elapsed, t.latencies = t.elapsed+took, append(t.latencies, took.Seconds())
	}
	after, err := self.CPU()
	t.server = after - before
	return t.sample(e.workload.shape), err
}

func (r *runner) splitterBody(shape payload.Shape) (splitterBody, error) {
	if body, ok := r.splitterBodies[shape]; ok {
		return body, nil
	}
	request, err := r.library.Prepare(shape)
	if err != nil {
		return splitterBody{}, err
	}
	wire, err := io.ReadAll(request.Reader())
	if err != nil {
		return splitterBody{}, err
	}
	_, form, _ := bytes.Cut(wire, []byte("\r\n\r\n"))
	r.splitterBodies[shape] = splitterBody{form, request.Content}
	return r.splitterBodies[shape], nil
}

// writeTo is a handler that passes a file to a writer.
type writeTo struct{ io.Writer }

func (w writeTo) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	_, err := w.Write(chunk)
	return nil, err
}

func (writeTo) FileComplete(size int64) (*upload.File, error) { return &upload.File{Size: size}, nil }

func parseWithSluice(ctx context.Context, body io.Reader, length int, w io.Writer) (size int64, _ error) {
	form, err := upload.Parse(ctx, upload.Request{
		Body: body, ContentLength: int64(length),
		ContentType: "multipart/form-data; boundary=" + payload.Boundary,
	}, upload.Options{Handlers: []upload.Handler{writeTo{w}}})
	if err != nil {
		return 0, err
	}
	for _, file := range form.Files {
		size += file.Size
	}
	return size, form.Close()
}

func parseWithStdlib(body []byte, w io.Writer) (int64, error) {
	part, err := multipart.NewReader(bytes.NewReader(body), payload.Boundary).NextPart()
	if err != nil {
		return 0, err
	}
	return io.Copy(w, part)
}
