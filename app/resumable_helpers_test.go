package app_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
)

const (
	tusSecret = "0123456789abcdef0123456789abcdef"
	tusAnn    = "Authorization: Bearer key-of-ann-0123456789"
	tusBob    = "Authorization: Bearer key-of-bob-0123456789"
	tusAuth   = "auth: {url_secret: " + tusSecret + ", api_keys: [{key: key-of-ann-0123456789, owner: ann}, {key: key-of-bob-0123456789, owner: bob}]}\n"
	// tusTextFile is the metadata of a.txt, with a title.
	tusTextFile = "Upload-Metadata: filename YS50eHQ=,title aGk="
)

// tusNode is a running gateway, and a tus client for it.
type tusNode struct {
	*testing.T
	url  string
	stop func()
}

func startTusNode(t *testing.T, storage, settings string) *tusNode {
	t.Helper()
	file := filepath.Join(t.TempDir(), "sluice.yaml")
	if err := os.WriteFile(file, []byte("fsync: false\nshutdown_grace: 1s\n"+settings), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(config.Sources{File: file})
	if err != nil {
		t.Fatal(err)
	}
	cfg.Storage = storage
	quiet := zerolog.Nop()
	gateway, err := app.New(cfg, app.Options{Logger: &quiet})
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { gateway.Serve(ctx, listener) })
	n := &tusNode{t, "http://" + listener.Addr().String(), func() { cancel(); serving.Wait() }}
	t.Cleanup(n.stop)
	return n
}

type tusReply struct {
	http.Header
	body string
}

var tusClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// do sends a request with headers given as "Name: value", and checks its status.
func (n *tusNode) do(status int, method, path string, body []byte, headers ...string) tusReply {
	n.Helper()
	req, _ := http.NewRequest(method, n.url+strings.TrimPrefix(path, n.url), bytes.NewReader(body))
	req.Header = http.Header{"Tus-Resumable": {"1.0.0"}, "Content-Type": {"application/offset+octet-stream"}}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Set(name, value)
	}
	resp, err := tusClient.Do(req)
	if err != nil {
		n.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status {
		n.Fatalf("%s %s: status %d, want %d: %.300s", method, path, resp.StatusCode, status, text)
	}
	return tusReply{resp.Header, string(text)}
}

func (n *tusNode) create(body []byte, headers ...string) string {
	n.Helper()
	return n.do(201, "POST", "/tus/", body, headers...).Get("Location")
}

func (n *tusNode) holds(path string, want []byte, headers ...string) {
	n.Helper()
	if got := n.do(200, "GET", path, nil, headers...).body; got != string(want) {
		n.Fatalf("%s gives %d bytes that differ from the %d sent", path, len(got), len(want))
	}
}

func tusBytes(n int) []byte {
	data := make([]byte, n)
	rand.NewChaCha8([32]byte{2}).Read(data)
	return data
}
