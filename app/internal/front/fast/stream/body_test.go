package stream_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/app/internal/front/fast/stream"
	"github.com/sluice-gateway/sluice/app/internal/front/fronttest"
	"github.com/sluice-gateway/sluice/app/internal/problem"
)

func TestWholeBodiesOnOneConnection(t *testing.T) {
	for name, s := range map[string]*fasthttp.Server{
		"plain": {}, "no prefetch": {HeaderReceived: stream.NoPrefetch}, "less memory": {ReduceMemoryUsage: true},
	} {
		t.Run(name, func(t *testing.T) {
			s.Handler = counter(front.Pace{})
			c := dial(t, serve(t, s))
			for _, size := range []int{0, 1, 2, 8191, 8192, 8193, 1 << 20} {
				body, want := strings.Repeat("x", size), fmt.Sprintf("read %d.", size)
				c.Send(head("POST /", size), body).Want(200, want)
				c.Send(head("POST /", -1), fronttest.Chunked(body, 1000)).Want(200, want)
			}
		})
	}
}

func TestCutBodyIsAnError(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: counter(front.Pace{}), HeaderReceived: stream.NoPrefetch})
	const body = "0123456789abcdefghijklmnopqrstuvwxyz"
	for length, wire := range map[int]string{len(body): body, -1: fronttest.Chunked(body, 17)} {
		for n := 1; n < len(wire); n++ {
			c := dial(t, addr).Send(head("POST /", length), wire[:n]).HalfClose()
			c.Want(400, "incomplete_body")
			c.WantEOF()
			c.Close()
		}
	}
	dial(t, addr).Send(head("POST /", -1), "3\r\nabcdef\r\n").Want(400, "malformed_chunk")
}

func TestSilentClient(t *testing.T) {
	addr := serve(t, &fasthttp.Server{
		Handler: counter(front.Pace{IdleTimeout: 50 * time.Millisecond}), HeaderReceived: stream.NoPrefetch,
	})
	dial(t, addr).Send(head("POST /", 100), "x").Want(408, "idle_timeout", "50ms")
	wire := fronttest.Chunked("abc", 3)
	for n := range len(wire) {
		c := dial(t, addr).Send(head("POST /", -1), wire[:n])
		c.Want(408, "idle_timeout")
		c.WantEOF()
		c.Close()
	}
}

func TestSteadyClientOutlastsEveryTimeout(t *testing.T) {
	t.Parallel()
	const timeout = 600 * time.Millisecond
	addr := serve(t, &fasthttp.Server{
		Handler: counter(front.Pace{IdleTimeout: timeout}), ReadTimeout: timeout, HeaderReceived: stream.NoPrefetch,
	})
	c := dial(t, addr).Send(head("POST /", 30))
	for range 30 {
		c.Send("x")
		time.Sleep(timeout / 12)
	}
	c.Want(200, "read 30.")
}

func TestDeadlineDoesNotOutliveItsRequest(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t, &fasthttp.Server{Handler: counter(front.Pace{IdleTimeout: 300 * time.Millisecond})}))
	c.Send(head("POST /", -1), fronttest.Chunked("abc", 1)).Want(200)
	time.Sleep(500 * time.Millisecond)
	c.Send(head("POST /", 1), "x").Want(200)
}

func TestMinRate(t *testing.T) {
	t.Parallel()
	opts := front.Pace{IdleTimeout: 500 * time.Millisecond, MinRate: 100_000}
	c := dial(t, serve(t, &fasthttp.Server{Handler: counter(opts)})).Send(head("POST /", -1))
	for range 35 {
		io.WriteString(c, "1\r\nx\r\n")
		time.Sleep(20 * time.Millisecond)
	}
	c.Want(408, "too_slow", "100000 bytes a second")

	// A slow handler is not the client's fault.
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		stream.Open(ctx, opts).Read(make([]byte, 1))
		time.Sleep(700 * time.Millisecond)
		counter(opts)(ctx)
	}})
	dial(t, addr).Send(head("POST /", -1), fronttest.Chunked("abcd", 1)).Want(200, "read 3.")
}

func TestDeadlineIsRarelySet(t *testing.T) {
	var calls atomic.Int64
	c := dial(t, serveOn(t, &fasthttp.Server{StreamRequestBody: true, Handler: counter(front.Pace{})},
		spy{Listener: fronttest.Listen(t), deadline: func() { calls.Add(1) }}))
	c.Send(head("POST /", 5000), strings.Repeat("x", 5000)).Want(200)
	if n := calls.Load(); n != 0 {
		t.Errorf("a prefetched body set %d deadlines", n)
	}
	start := time.Now()
	c.Send(head("POST /", 16<<20)).SendMiB(16, mib).Want(200)
	if n := calls.Load(); n < 1 || n > 2+int64(time.Since(start)/time.Second) {
		t.Errorf("2,048 reads or more set %d deadlines", n)
	}
}

func TestInterrupt(t *testing.T) {
	bodies := make(chan *stream.Body, 1)
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		bodies <- stream.Open(ctx, front.Pace{IdleTimeout: time.Hour})
		counter(front.Pace{IdleTimeout: time.Hour})(ctx)
	}})
	for i := range 50 { // before, while and after the read begins to block
		c := dial(t, addr).Send(head("POST /", -1), "1\r\nx\r\n")
		body := <-bodies
		time.Sleep(time.Duration(i*i) * time.Microsecond)
		body.Interrupt()
		if !c.Want(409, "request_interrupted").Close {
			t.Fatal("the connection was kept")
		}
		c.Close()
	}

	// A late Interrupt leaves the connection's next request alone.
	c := dial(t, addr)
	c.Send(head("POST /", 1), "x").Want(200)
	old := <-bodies
	c.Send(head("POST /", -1))
	<-bodies
	old.Interrupt()
	c.Send(fronttest.Chunked("abc", 1)).Want(200, "read 3.")
}

func TestReadAfterTheRequest(t *testing.T) {
	for _, end := range []bool{true, false} {
		var kept *stream.Body
		c := dial(t, serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
			if kept != nil {
				n, err := kept.Read(make([]byte, 10))
				fmt.Fprint(ctx, n, errors.Is(err, front.ErrEnded))
			} else if kept = stream.Open(ctx, front.Pace{}); end {
				stream.End(ctx)
			}
		}}))
		c.Send(head("POST /", 3), "abc").Want(200)
		c.Send(head("POST /", 6), "secret").Want(200, "0 true")
	}
}

func TestEndStopsAReaderLeftBehind(t *testing.T) {
	result := make(chan error, 1)
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		defer stream.End(ctx)
		body := stream.Open(ctx, front.Pace{IdleTimeout: time.Hour})
		go func() {
			_, err := io.ReadAll(body)
			result <- err
		}()
		time.Sleep(20 * time.Millisecond)
	}})
	dial(t, addr).Send(head("POST /", -1)).Want(200)
	if err := <-result; !errors.Is(err, front.ErrInterrupted) && !errors.Is(err, front.ErrEnded) {
		t.Errorf("the reader got %v", err)
	}
}

func TestBodyThatFasthttpBuffered(t *testing.T) {
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		ctx.PostBody()
		counter(front.Pace{})(ctx)
	}})
	dial(t, addr).Send(head("POST /", 1<<20)).SendMiB(1, mib).Want(200, "read 1048576.")
	// What a failed read left in the buffer is not the body.
	dial(t, addr).Send(head("POST /", 2<<20)).SendMiB(1, mib).HalfClose().Want(500, "body_consumed")
	dial(t, addr).Send(head("POST /", -1), "5\r\nab").HalfClose().Want(500, "body_consumed")
}

func TestBuffer(t *testing.T) {
	const limit = 20_000
	addr := serve(t, &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		defer stream.End(ctx)
		body := stream.Open(ctx, front.Pace{})
		switch fits, err := body.Buffer(limit); {
		case err != nil:
			problem.Write(fast.Exchange(ctx), err)
		case !fits:
			ctx.SetStatusCode(413)
		default:
			again, _ := io.ReadAll(body)
			fmt.Fprintf(ctx, "<%s|%s>", ctx.PostBody(), again)
		}
	}})
	body := strings.Repeat("0123456789", limit/10)
	c := dial(t, addr)
	c.Send(head("POST /", limit), body).Want(200, "<"+body+"|"+body+">")
	c.Send(head("POST /", -1), fronttest.Chunked(body, 999)).Want(200, "<"+body+"|"+body+">")
	c.Send(head("POST /", limit+1), body, "x").Want(413)
	c.Send(head("POST /", -1), fronttest.Chunked(body+"x", 999)).Want(413)
	dial(t, addr).Send(head("POST /", limit), body[1:]).HalfClose().Want(400, "19999 of the 20000")
}
