//go:build services

package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// visitor does in a tab what a person would.
type visitor struct {
	t   *testing.T
	tab context.Context
}

func (v visitor) do(steps ...chromedp.Action[chromedp.Void]) {
	v.t.Helper()
	must(v.t, chromedp.Do(v.tab, steps...))
}

func (v visitor) open(url string) {
	v.t.Helper()
	v.do(chromedp.Navigate(url))
}

func (v visitor) choose(input string, paths ...string) {
	v.t.Helper()
	v.do(chromedp.SetUploadFiles(chromedp.CSS(input), paths))
}

func (v visitor) click(selector string) {
	v.t.Helper()
	v.do(chromedp.Click(chromedp.CSS(selector)))
}

func (v visitor) fill(input, text string) {
	v.t.Helper()
	v.eval(fmt.Sprintf("document.querySelector(%q).value = %q", input, text))
}

func (v visitor) eval(expression string) string {
	v.t.Helper()
	text, err := chromedp.Run(v.tab, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
	if err != nil {
		v.t.Fatalf("%s: %v", expression, err)
	}
	return text
}

// reads waits until an element shows some words, on this page or a later one, and
// returns all of its text.
func (v visitor) reads(selector, words string) (text string) {
	v.t.Helper()
	found := false
	defer func() {
		if !found {
			v.t.Logf("the page says:\n%s", v.eval("document.body.innerText"))
		}
	}()
	eventually(v.t, fmt.Sprintf("%s says %q", selector, words), func() bool {
		text, _ = chromedp.Run(v.tab, chromedp.Evaluate[string]( // it fails between two pages
			fmt.Sprintf(`document.readyState === "complete" && document.querySelector(%q)?.innerText || ""`, selector)))
		return text != "" && strings.Contains(text, words)
	})
	found = true
	return text
}

// network lies between a browser and a gateway, and can fail the files that go ahead.
type network struct {
	*testenv.FaultProxy
	// created counts the uploads, and carried their bytes.
	created, carried atomic.Int64
	jam              atomic.Pointer[jam]
	// fault, if set, sees each request first.
	fault atomic.Pointer[func(*http.Request) testenv.Fault]
}

// jam holds the bytes beyond a count, until their connection is cut.
type jam struct {
	after   int64
	reached atomic.Bool
	cut     chan struct{}
}

// startNetwork serves the gateway below a path prefix, which may be empty.
func startNetwork(t *testing.T, g *gateway, prefix string) *network {
	n := &network{FaultProxy: testenv.StartFaultProxy(t, g.url)}
	t.Cleanup(n.cut)
	n.Inject(func(r *http.Request) testenv.Fault {
		path, inside := strings.CutPrefix(r.URL.Path, prefix)
		if !inside {
			return testenv.Deny
		}
		if r.URL.Path = path; isCreation(r) {
			n.created.Add(1)
		} else if r.Method == http.MethodPatch {
			r.Body = carriedBody{r.Body, n, n.jam.Load()}
		}
		if fault := n.fault.Load(); fault != nil {
			return (*fault)(r)
		}
		return testenv.Pass
	})
	return n
}

func isCreation(r *http.Request) bool {
	return r.Method == http.MethodPost && r.URL.Path == "/.sluice/ahead/"
}

func (n *network) fail(fault func(*http.Request) testenv.Fault) { n.fault.Store(&fault) }

// jamAt has start begin an upload, and returns once that is stuck after so many bytes.
func (n *network) jamAt(t *testing.T, bytes int64, start func()) {
	t.Helper()
	j := &jam{after: n.carried.Load() + bytes, cut: make(chan struct{})}
	n.jam.Store(j)
	start()
	eventually(t, "the upload is under way", j.reached.Load)
}

// cut breaks the connections that are stuck, and lets later ones through.
func (n *network) cut() {
	if j := n.jam.Swap(nil); j != nil {
		close(j.cut)
	}
}

type carriedBody struct {
	io.ReadCloser
	network *network
	jam     *jam
}

func (b carriedBody) Read(p []byte) (int, error) {
	if b.jam != nil && b.network.carried.Load() >= b.jam.after {
		b.jam.reached.Store(true)
		<-b.jam.cut
		return 0, io.ErrUnexpectedEOF
	}
	n, err := b.ReadCloser.Read(p)
	b.network.carried.Add(int64(n))
	return n, err
}
