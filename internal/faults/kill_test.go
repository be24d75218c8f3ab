package faults

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// killYAML names each file in its key, so that one that was never acknowledged
// can be checked too.
var killYAML = withRoute(`key: "{owner}/{name}/{id}"`)

func TestKill(t *testing.T) {
	n := newNode(t, killYAML)
	killRepeatedly(n, times(6, 200), n.inventory)
}

func TestKillOverHTTP2(t *testing.T) {
	n := newNode(t, killYAML, "SLUICE_HTTP2=true")
	n.h2 = true
	killRepeatedly(n, times(3, 50), n.inventory)
}

// inventory lists the files and the resumable uploads on disk, where no request runs.
func (n *node) inventory() (keys, uploads []string) {
	n.await(func() string { // a new file's staged name stays until its directory is synced
		if staged := n.filesIn("staging"); len(staged) > 0 {
			return fmt.Sprint("not swept: ", staged)
		}
		return ""
	})
	keys, uploads = n.filesIn("files"), n.filesIn("partials/state")
	for _, id := range n.filesIn("partials/data") {
		if !slices.Contains(uploads, id) {
			n.t.Fatalf("not swept: the bytes of the upload %s", id)
		}
	}
	return keys, slices.DeleteFunc(uploads, func(id string) bool { return hasNoURL(n.stateOf(id)) })
}

// newLedger returns an empty one. inventory returns the storage's keys, and the ids of
// its resumable uploads.
func newLedger(n *node, inventory func() (keys, uploads []string)) (*ledger, *rand.Rand) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("SEED"), "1"), 10, 64)
	if err != nil {
		n.t.Fatalf("SEED: %v", err)
	}
	l := &ledger{node: n, inventory: inventory, requests: map[string]*request{}}
	n.t.Cleanup(func() { n.t.Logf("SEED=%d: %+v", seed, l.tally) })
	return l, rand.New(rand.NewPCG(seed, 0))
}

// killRepeatedly kills a node under load, and audits it after each restart.
func killRepeatedly(n *node, kills int, inventory func() (keys, uploads []string)) {
	l, random := newLedger(n, inventory)
	n.start()
	for range kills {
		l.killUnderLoad(random, 1+random.IntN(40))
		n.start()
		if l.audit(random, 4); n.t.Failed() {
			n.t.FailNow()
		}
	}
	l.close(random)
	if l.tally.acknowledged+l.tally.cutOff == 0 || kills > 1 && min(l.tally.acknowledged, l.tally.cutOff) == 0 {
		n.t.Error("the kills did not fall among uploads")
	}
}

// close audits, finishes and deletes everything.
func (l *ledger) close(random *rand.Rand) {
	l.audit(random, 0)
	if keys, uploads := l.inventory(); len(keys)+len(uploads) > 0 {
		l.t.Errorf("left after all was deleted: %v, %v", keys, uploads)
	}
}

// killUnderLoad kills the node shortly after some number of answers, and so
// among uploads however slow the machine is.
func (l *ledger) killUnderLoad(random *rand.Rand, answers int) {
	l.underLoad(random, func(await func(int)) {
		await(answers)
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
		l.Kill()
	})
}

// underLoad has clients upload while meanwhile runs, which can wait for a number of
// answers. No request may fail before it returns, unless it kills the node.
func (l *ledger) underLoad(random *rand.Rand, meanwhile func(await func(answers int))) {
	const clients = 8
	answers, failed := make(chan struct{}, 1), make(chan struct{}, clients)
	var running sync.WaitGroup
	var over atomic.Bool
	defer running.Wait()
	defer over.Store(true)
	for i := range clients {
		c := &client{ledger: l, random: rand.New(rand.NewPCG(random.Uint64(), 0)), owner: []string{"ann", "bob"}[i%2], answers: answers}
		running.Go(func() {
			for !over.Load() && c.act() {
			}
			failed <- struct{}{}
		})
	}
	meanwhile(func(wait int) {
		for ; wait > 0; wait-- {
			select {
			case <-answers:
			case <-failed:
				l.t.Fatal("a request failed while the node was running")
			}
		}
	})
}
