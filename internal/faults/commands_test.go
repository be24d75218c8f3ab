package faults

import (
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// run runs a command with the node's settings, which must succeed.
func (n *node) run(args ...string) {
	n.t.Helper()
	if out, err := n.sluice(args...).CombinedOutput(); err != nil {
		n.t.Fatalf("sluice %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}

// killHalfWay runs a command again and again, and kills it ever later after it has
// first changed dir. It calls check after each kill, and returns once the command has
// ended well, or is a gateway that listens.
func killHalfWay(t *testing.T, command func() *exec.Cmd, dir string, check func()) {
	t.Helper()
	for kills, delay := 0, time.Duration(0); ; kills, delay = kills+1, delay*time.Duration(times(200, 120))/100+time.Millisecond {
		before, p := filesBelow(dir), testenv.Start(t, command())
		ended := func(wait time.Duration) bool {
			select {
			case <-p.Done():
				return true
			case <-time.After(wait):
				return listening.MatchString(p.Output())
			}
		}
		for !ended(200*time.Microsecond) && slices.Equal(filesBelow(dir), before) {
		}
		finished := ended(delay)
		if p.Kill(); finished {
			if p.Wait() != nil && !listening.MatchString(p.Output()) {
				t.Fatalf("after %d kills, the command ends with %v", kills, p.Wait())
			}
			t.Logf("%s was killed %d times", command().Args[1], kills)
			return
		}
		check()
	}
}

// filled returns a running node that holds files and unfinished uploads of every kind.
func filled(t *testing.T) (*ledger, *rand.Rand) {
	n := newNode(t, killYAML)
	l, random := newLedger(n, n.inventory)
	n.start()
	l.killUnderLoad(random, times(60, 300))
	n.start()
	l.auditAndKeep(random)
	return l, random
}

func (l *ledger) auditAndKeep(random *rand.Rand) { l.audit(random, len(l.requests)) }

func (n *node) moveTo(dir string) {
	n.Kill()
	n.dir, n.env = dir, append(n.env, "SLUICE_STORAGE="+dir)
	n.start()
}

func TestKillABackupAndItsRestore(t *testing.T) {
	l, random := filled(t)
	backup, restored := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "restored")
	// Whatever a copy has published is whole. A small file may be in the journal still.
	wholeIn := func(dir string) func() {
		return func() {
			if len(filesBelow(filepath.Join(dir, "files"))) > 0 {
				l.run("fsck", "--storage", dir)
			}
		}
	}
	killHalfWay(t, func() *exec.Cmd { return l.sluice("backup", backup) }, backup, wholeIn(backup))
	l.auditAndKeep(random)
	l.run("backup", backup)
	killHalfWay(t, func() *exec.Cmd { return l.sluice("copy", backup, restored) }, restored, wholeIn(restored))
	l.moveTo(restored)
	l.inventory = func() (keys, uploads []string) {
		keys, uploads = l.node.inventory()
		return slices.DeleteFunc(keys, isRecord), uploads
	}
	l.close(random)
}

// On disk, pieces that give their offset are written in place, with gaps between them.
func TestACopyKeepsPieces(t *testing.T) { copyPieces(t, filepath.Join(t.TempDir(), "copy")) }

func copyPieces(t *testing.T, to string, env ...string) {
	n := startNode(t, withQuotas, env...)
	content := noise("content", 500_000)
	var files []*pieces
	for _, order := range [][]int{{0, 1, 2, 3, 4}, {0, 2, 4, 1, 3}, {4, 3, 1, 2, 0}} {
		for _, numbered := range []bool{false, true} {
			p := cut("ann", "a", content, len(order), numbered)
			p.left, files = order, append(files, p)
		}
	}
	for pass := range 3 { // the last finds no gateway
		for _, p := range files {
			n.sendPiece(p)
		}
		if pass == 2 {
			n.Stop()
		}
		n.run("copy", "--delete", n.dir, to)
	}
	n.moveTo(to)
	n.wantUsed("ann", len(files)*len(content))
	for _, p := range files {
		n.collect(n.finishPieces(p).URL, content)
	}
	n.wantUsed("ann", 0)
}

// isRecord tells the keys of the gateway's own records from those of files.
func isRecord(key string) bool { return strings.HasPrefix(key, ".") }

// plainFiles leaves bob only the requests that stored a single file and no upload, and
// returns them. They may go missing from now on.
func (l *ledger) plainFiles(random *rand.Rand) (all []*request) {
	for _, r := range slices.Collect(maps.Values(l.requests)) {
		if r.owner == "bob" && (r.url != "" || r.pieces == nil || r.promised) {
			l.discard(r)
		}
	}
	c := &client{ledger: l, random: random, owner: "bob"}
	for range times(30, 300) {
		r := c.newRequest(1)
		r.sizes[0] %= 100_000
		l.do("PUT", "/upload/"+r.fileName(0), r.content(0), as("bob")).want(201)
		all = append(all, r)
	}
	return all
}

// look audits the files and the quotas, and changes nothing.
func (l *ledger) look() {
	keys, _ := l.inventory()
	l.checkFiles(keys)
	l.checkQuotas()
}

func TestKillARemoval(t *testing.T) {
	for name, running := range map[string]bool{"beside a gateway": true, "alone": false} {
		t.Run(name, func(t *testing.T) {
			l, random := filled(t)
			doomed := l.plainFiles(random)
			if !running {
				l.Kill()
			}
			killHalfWay(t, func() *exec.Cmd { return l.sluice("files", "rm", "--owner", "bob", "--yes") }, filepath.Join(l.dir, "files"), func() {
				if !running {
					l.run("fsck")
				}
			})
			if !running {
				l.start()
			}
			for _, r := range doomed {
				r.removed = true
			}
			l.close(random)
		})
	}
}

func TestKillAMend(t *testing.T) {
	l, random := filled(t)
	doomed := l.plainFiles(random)
	l.look()
	l.Stop()
	for _, r := range doomed {
		must(t, os.RemoveAll(filepath.Join(l.dir, "files", "bob", r.fileName(0))))
		r.removed = true
	}
	killHalfWay(t, func() *exec.Cmd { return l.sluice("fsck", "--mend") }, l.dir, func() {})
	l.run("fsck")
	l.start()
	l.close(random)
}
