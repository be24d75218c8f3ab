package faults

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
)

func TestTheBackendGoesAway(t *testing.T) {
	var dying atomic.Bool
	serve := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		if dying.Load() {
			panic(http.ErrAbortHandler)
		}
	})
	content := noise("content", 200_000)
	begin := func(t *testing.T) (*node, *httptest.Server) {
		backend := httptest.NewServer(serve)
		t.Cleanup(backend.Close)
		return startNode(t, withRoute("forward: {url: '"+backend.URL+"', secret: "+signingSecret+"}")), backend
	}

	t.Run("before it is asked", func(t *testing.T) {
		n, backend := begin(t)
		noLeak := n.leakCheck(0)
		halves := n.sendHalves(content)
		backend.Close()
		for _, h := range halves {
			h.finish().want(502, "backend_unreachable")
		}
		if files := n.filesIn("files"); len(files) > 0 {
			t.Errorf("kept: %v", files)
		}
		n.do("HEAD", halves[2].url, "", as("ann"), tusOn).want(423)
		n.do("DELETE", halves[2].url, "", as("ann"), tusOn).want(204)
		noLeak()
		n.wantUsed("ann", 0)
	})

	// It may have recorded the files, so they stay.
	t.Run("before it answers", func(t *testing.T) {
		n, _ := begin(t)
		noLeak := n.leakCheck(0)
		halves := n.sendHalves(content)
		dying.Store(true)
		for _, h := range halves {
			h.finish().want(502, "backend_failed")
		}
		n.wantUsed("ann", 3*len(content)+len("second"))
		dying.Store(false)
		n.resume(halves[2].url, content)
		for _, id := range n.filesIn("files") {
			n.do("DELETE", "/files/"+id, "", as("ann")).want(204)
		}
		noLeak()
		n.wantUsed("ann", 0)
	})

	t.Run("and the gateway is killed", func(t *testing.T) {
		n, _ := begin(t)
		url := n.createTus(len(content))
		dying.Store(true)
		n.do("PATCH", url, content, as("ann"), tusOn, tusType, "Upload-Offset: 0").want(502)
		dying.Store(false)
		n.Kill()
		n.start().wantUsed("ann", len(content))
		n.resume(url, content)
		n.wantUsed("ann", 0)
	})
}
