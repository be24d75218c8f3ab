package faults

import (
	"cmp"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

// killYAML names each file in its key, so that one that was never acknowledged
// can be checked too.
var killYAML = withRoute(`key: "{owner}/{name}/{id}"`)

func TestKill(t *testing.T) {
	n := newNode(t, killYAML)
	killRepeatedly(n, times(6, 200), func() (keys, uploads []string) {
		keys, uploads = n.filesIn("files"), n.filesIn("partials/state")
		if staged := n.filesIn("staging"); len(staged) > 0 {
			t.Fatalf("not swept: %v", staged)
		}
		if described := n.filesIn("meta"); !slices.Equal(keys, described) {
			t.Fatalf("the files are %v, and the metadata is for %v", keys, described)
		}
		for _, id := range n.filesIn("partials/data") {
			if !slices.Contains(uploads, id) {
				t.Fatalf("not swept: the bytes of the upload %s", id)
			}
		}
		return keys, uploads
	})
}

// killRepeatedly kills a node under load, and audits it after each restart.
// inventory returns the storage's keys, and the ids of its resumable uploads.
func killRepeatedly(n *node, kills int, inventory func() (keys, uploads []string)) {
	t := n.t
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("SEED"), "1"), 10, 64)
	if err != nil {
		t.Fatalf("SEED: %v", err)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	l := &ledger{node: n, inventory: inventory, requests: map[string]*request{}}
	n.start()
	for range kills {
		l.killUnderLoad(random)
		n.start()
		if l.audit(random, 4); t.Failed() {
			t.FailNow()
		}
	}
	l.audit(random, 0)
	if keys, uploads := inventory(); len(keys)+len(uploads) > 0 {
		t.Errorf("left after all was deleted: %v, %v", keys, uploads)
	}
	t.Logf("SEED=%d, %d kills: %+v", seed, kills, l.tally)
	if l.tally.acknowledged == 0 || l.tally.cutOff == 0 {
		t.Error("the kills did not fall among uploads")
	}
}

// killUnderLoad kills the node shortly after some number of answers, and so
// among uploads however slow the machine is.
func (l *ledger) killUnderLoad(random *rand.Rand) {
	const clients = 8
	answers, failed := make(chan struct{}, 1), make(chan struct{}, clients)
	var running sync.WaitGroup
	for i := range clients {
		c := &client{ledger: l, random: rand.New(rand.NewPCG(random.Uint64(), 0)), owner: []string{"ann", "bob"}[i%2], answers: answers}
		running.Go(func() {
			for c.act() {
			}
			failed <- struct{}{}
		})
	}
	for wait := 1 + random.IntN(40); wait > 0; wait-- {
		select {
		case <-answers:
		case <-failed:
			l.t.Error("a request failed before the kill")
			wait = 0
		}
	}
	time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
	l.Kill()
	running.Wait()
}
