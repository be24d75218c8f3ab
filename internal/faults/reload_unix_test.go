//go:build unix

package faults

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

// reload gives the node new settings, and waits until it has taken or refused them.
func (n *node) reload(yaml, outcome string) {
	n.t.Helper()
	before := strings.Count(n.Output(), outcome)
	n.configure(yaml)
	must(n.t, n.Signal(syscall.SIGHUP))
	n.await(func() string {
		if strings.Count(n.Output(), outcome) == before {
			return "the log does not say " + outcome
		}
		return ""
	})
}

func TestReloadsUnderLoad(t *testing.T) {
	n := startNode(t, killYAML)
	l, random := newLedger(n, n.inventory)
	goroutines := len(n.goroutines())
	for range times(2, 30) {
		l.underLoad(random, func(await func(int)) {
			for i := range 4 {
				await(1 + random.IntN(10))
				n.reload(killYAML+fmt.Sprintf("limits: {max_files: %d}\n", 100+i), "reloaded")
			}
			n.reload(killYAML+"limits: [", "keeping the old ones")
			await(1)
		})
		l.audit(random, 4)
	}
	l.close(random)
	n.client.CloseIdleConnections()
	n.await(func() string {
		if now := n.goroutines(); len(now) > goroutines {
			return fmt.Sprintf("the node began with %d goroutines, and has:\n%s", goroutines, strings.Join(now, "\n\n"))
		}
		return ""
	})
}

// Uploads that began under the old settings count towards the quota of the new.
func TestUploadsOutlastAReload(t *testing.T) {
	n := startNode(t, withQuotas)
	noLeak, content := n.leakCheck(0), noise("content", 200_000)
	others, halves := n.beginOthers(content), n.sendHalves(content)
	for range 3 {
		n.reload(withQuotas, "reloaded")
	}
	files := append(halves[0].finish().files(), halves[1].finish().files()...)
	halves[2].finish().want(204)
	n.wantUsed("ann", 6*len(content)+len("second"))
	others.finish()
	n.collect(halves[2].url, content)
	for i, file := range files {
		n.collect(file.URL, []string{content, "second", content}[i])
	}
	n.wantUsed("ann", 0)
	noLeak()
}
