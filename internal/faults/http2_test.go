package faults

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// frames is a connection on which a test writes HTTP/2 by hand.
type frames struct {
	*wire
	*http2.Framer
	block   bytes.Buffer
	encoder *hpack.Encoder
	// settings are the server's.
	settings map[http2.SettingID]uint32
}

func (n *node) dialHTTP2() *frames {
	f := &frames{wire: n.dial().send(http2.ClientPreface), settings: map[http2.SettingID]uint32{}}
	f.Framer, f.encoder = http2.NewFramer(f.Conn, f.r), hpack.NewEncoder(&f.block)
	f.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	must(n.t, f.WriteSettings())
	first, err := f.ReadFrame()
	must(n.t, err)
	must(n.t, first.(*http2.SettingsFrame).ForeachSetting(func(s http2.Setting) error { f.settings[s.ID] = s.Val; return nil }))
	must(n.t, f.WriteSettingsAck())
	return f
}

func (f *frames) encode(pairs ...string) []byte {
	f.block.Reset()
	for i := 0; i < len(pairs); i += 2 {
		_ = f.encoder.WriteField(hpack.HeaderField{Name: pairs[i], Value: pairs[i+1]})
	}
	return f.block.Bytes()
}

// put begins an upload of ann's on a stream.
func (f *frames) put(stream int, endHeaders bool, more ...string) {
	_, key, _ := strings.Cut(as("ann"), ": ")
	block := f.encode(append([]string{":method", "PUT", ":scheme", "http", ":authority", "localhost", ":path", "/upload/a", "authorization", key}, more...)...)
	must(f.t, f.WriteHeaders(http2.HeadersFrameParam{StreamID: uint32(2*stream + 1), BlockFragment: block, EndHeaders: endHeaders}))
}

// outcome returns the next status, or how the server has ended a stream or the connection.
func (f *frames) outcome() string {
	for {
		switch frame, err := f.ReadFrame(); frame := frame.(type) {
		case nil:
			if os.IsTimeout(err) {
				f.t.Fatal(err)
			}
			return "closed"
		case *http2.GoAwayFrame:
			return "closed"
		case *http2.RSTStreamFrame:
			return "reset"
		case *http2.MetaHeadersFrame:
			return frame.PseudoValue("status")
		}
	}
}

func TestHTTP2HasLimits(t *testing.T) {
	const streams = 250
	n := startNode(t, withQuotas+"fsync: false\n", "GOGC=100", "SLUICE_HTTP2=true")
	n.wantWorking()
	noLeak, noGrowth := n.leakCheck(0), n.memoryCheck(most)
	check := func(f *frames, input, want string) {
		t.Helper()
		if got := f.outcome(); got != want {
			t.Errorf("%s: got %s, want %s", input, got, want)
		}
		_ = f.Close()
		noLeak()
	}

	// Each repeat takes one byte on the wire.
	for _, repeats := range []int{20, 5000} {
		f, more := n.dialHTTP2(), []string{}
		for range repeats {
			more = append(more, "a", strings.Repeat("b", 1000))
		}
		f.put(0, true, more...)
		check(f, "large headers", "431")
	}

	f := n.dialHTTP2()
	f.put(0, false)
	for sent, block := 0, f.encode("a", strings.Repeat("~", 10_000)); sent < most && f.WriteContinuation(1, false, block) == nil; {
		sent += len(block)
	}
	check(f, "endless headers", "closed")

	f = n.dialHTTP2()
	if got := f.settings[http2.SettingMaxConcurrentStreams]; got != streams {
		t.Errorf("a connection can have %d streams", got)
	}
	for i := range streams {
		f.put(i, true)
	}
	n.awaitUploads(streams)
	f.put(streams, true)
	check(f, "one stream too many", "reset")

	noGrowth()
	n.wantWorking()
	n.wantUsed("ann", 0)
}
