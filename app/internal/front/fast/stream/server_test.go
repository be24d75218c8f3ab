package stream_test

import (
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/goleak"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
	"github.com/sluice-gateway/sluice/app/internal/problem"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"),
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2"))
}

var (
	head = fronttest.Head
	dial = fronttest.Dial
	mib  = make([]byte, 1<<20)
)

type quiet struct{}

func (quiet) Printf(string, ...any) {}

// serve runs s as a streaming server, and returns its address.
func serve(t *testing.T, s *fasthttp.Server) string {
	s.StreamRequestBody, s.DisablePreParseMultipartForm = true, true
	return serveOn(t, s, fronttest.Listen(t))
}

func serveOn(t *testing.T, s *fasthttp.Server, ln net.Listener) string {
	s.Logger = quiet{}
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.Serve(ln)
	}()
	t.Cleanup(func() {
		s.Shutdown()
		ln.Close()
		<-done
	})
	return ln.Addr().String()
}

// counter reads the body of a request for / and answers with its size. Any
// other path is refused unread.
func counter(opts front.Pace) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		defer stream.End(ctx)
		if string(ctx.Path()) != "/" {
			ctx.Error("refused "+string(ctx.Path()), 413)
			return
		}
		n, err := io.Copy(io.Discard, stream.Open(ctx, opts))
		if err != nil {
			problem.Write(fast.Exchange(ctx), err)
			return
		}
		fmt.Fprintf(ctx, "read %d.", n)
	}
}

// spy is a listener whose connections report their reads and read deadlines.
type spy struct {
	net.Listener
	read     func(size int)
	deadline func()
}

func (s spy) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &spyConn{conn, s}, nil
}

type spyConn struct {
	net.Conn
	spy spy
}

func (c spyConn) Read(p []byte) (int, error) {
	if c.spy.read != nil {
		c.spy.read(len(p))
	}
	return c.Conn.Read(p)
}

func (c spyConn) SetReadDeadline(t time.Time) error {
	if c.spy.deadline != nil {
		c.spy.deadline()
	}
	return c.Conn.SetReadDeadline(t)
}
