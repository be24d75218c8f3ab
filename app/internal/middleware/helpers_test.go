package middleware_test

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	log2 "github.com/gofiber/fiber/v2/log"
	log3 "github.com/gofiber/fiber/v3/log"
	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
	"github.com/sluice-gateway/sluice/internal/bufpool"
	"github.com/sluice-gateway/sluice/upload"
)

func TestMain(m *testing.M) {
	log2.SetOutput(io.Discard)
	log3.SetOutput(io.Discard)
	// fasthttp and Fiber keep clocks and sweepers running for good.
	v2.limiter()
	v3.limiter()
	theirs := []goleak.Option{goleak.IgnoreCurrent()}
	for _, name := range []string{
		"valyala/fasthttp.updateServerDate.func1",
		"valyala/fasthttp/stackless.funcWorker",
		"valyala/fasthttp.(*workerPool).Start.func2",
		"gofiber/fiber/v2/internal/memory.(*Storage).gc",
		"gofiber/fiber/v3/internal/memory.(*Storage).gc",
	} {
		theirs = append(theirs, goleak.IgnoreAnyFunction("github.com/"+name))
	}
	goleak.VerifyTestMain(m, theirs...)
}

// both runs a case against each version, and checks that once its servers have
// stopped no temporary file and no pooled buffer is left.
func both(t *testing.T, run func(*testing.T, kit)) {
	for i, k := range []kit{v2, v3} {
		t.Run(fmt.Sprint("v", i+2), func(t *testing.T) {
			dir := t.TempDir()
			t.Setenv("TMPDIR", dir)
			t.Setenv("TMP", dir)
			t.Cleanup(func() {
				if left, _ := os.ReadDir(dir); len(left) > 0 || bufpool.InUse() != 0 {
					t.Errorf("left behind: files %v, buffers %d", left, bufpool.InUse())
				}
			})
			run(t, k)
		})
	}
}

func (a app) start(t *testing.T) string {
	ln, done := fronttest.Listen(t), make(chan struct{})
	go func() {
		defer close(done)
		a.listen(ln)
	}()
	t.Cleanup(func() {
		a.server.Shutdown()
		ln.Close()
		<-done
	})
	return ln.Addr().String()
}

var (
	head = fronttest.Head
	dial = fronttest.Dial
	mib  = make([]byte, 1<<20)
)

const (
	multipartType  = "Content-Type: multipart/form-data; boundary=frontier"
	urlencodedType = "Content-Type: application/x-www-form-urlencoded"
	jsonType       = "Content-Type: application/json"
	fileStart      = "--frontier\r\nContent-Disposition: form-data; name=doc; filename=a.bin\r\n\r\n"
	formEnd        = "--frontier--\r\n"
)

func field(name, value string) string {
	return "--frontier\r\nContent-Disposition: form-data; name=" + name + "\r\n\r\n" + value + "\r\n"
}

func file(content string) string { return fileStart + content + "\r\n" }

func form(parts ...string) string { return strings.Join(parts, "") + formEnd }

func random(size int) string {
	b := make([]byte, size)
	rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}

// A framing makes a whole request.
type framing func(request, body string, headers ...string) string

func sized(request, body string, headers ...string) string {
	return head(request, len(body), headers...) + body
}

func chunked(request, body string, headers ...string) string {
	return head(request, -1, headers...) + fronttest.Chunked(body, 30_000)
}

var framings = []framing{sized, chunked}

// sum is how describe shows a file's content.
func sum(content string) string {
	return fmt.Sprintf("%d:%08x", len(content), crc32.ChecksumIEEE([]byte(content)))
}

// describe is a route that answers with the form, as "<a=1 doc/a.bin/sum>".
func (k kit) describe(c ctx) error {
	form, err := k.form(c)
	if err != nil {
		return err
	}
	text := form.Values.Encode()
	for _, f := range form.Files {
		r, err := f.Open()
		if err != nil {
			return err
		}
		content, _ := io.ReadAll(r)
		r.Close()
		text += " " + f.Field + "/" + f.Name + "/" + sum(string(content))
	}
	return c.SendString("<" + text + ">")
}

func chain(h ...upload.Handler) func(ctx) []upload.Handler {
	return func(ctx) []upload.Handler { return h }
}

// step is a middleware that goes on unless f fails.
func step(f func(ctx) error) func(ctx) error {
	return func(c ctx) error {
		if err := f(c); err != nil {
			return err
		}
		return c.Next()
	}
}

// filter is a handler that keeps nothing.
type filter func([]byte) ([]byte, error)

func (f filter) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) { return f(chunk) }
func (filter) FileComplete(int64) (*upload.File, error)             { return nil, nil }

func tag(text string) filter {
	return func(chunk []byte) ([]byte, error) { return append(chunk, text...), nil }
}

func failing(err error) filter { return func([]byte) ([]byte, error) { return nil, err } }

func count(n *atomic.Int64) filter {
	return func(chunk []byte) ([]byte, error) {
		n.Add(int64(len(chunk)))
		return chunk, nil
	}
}

// flat fails the test if the process allocates more than 32 MiB during f.
func flat(t *testing.T, f func()) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 32<<20 {
		t.Errorf("allocated %d MiB", n>>20)
	}
}
