//go:build services

package objectstore

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// newSlowRig has nodes that know their server to be slow at rewriting a name.
func newSlowRig(t *testing.T) *rig {
	r := newRig(t, 0)
	r.bucket.slowRewrites.Store(true)
	r.other.bucket.slowRewrites.Store(true)
	return r
}

func TestNoNameIsRewrittenBackToBack(t *testing.T) {
	r, ctx := newSlowRig(t), t.Context()
	r.putOther("taken")
	var written sync.Map
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if operation(req) == "put" {
			if _, again := written.LoadOrStore(req.URL.Path, true); again {
				t.Errorf("%s is written again", req.URL.Path)
			}
		}
		return testenv.Pass
	})
	must(t, r.Commit(ctx, r.stage("a", nil), r.stage("taken", nil), r.stage(newKey(), make([]byte, part))))
	p, id := r.newPartial()
	appendTo(t, p, []byte("one"))
	appendTo(t, p, []byte("two"))
	must(t, p.Release(ctx, []byte("ended")))
	if got := r.resume(id); got.Size() != 6 || string(got.State()) != "ended" || len(r.visible()) != 4 {
		t.Errorf("size %d, state %q, files %v", got.Size(), got.State(), r.visible())
	}
	must(t, r.DeletePartial(ctx, id))
	r.wantClean()
}

func TestSweepWaitsForAQuickCommit(t *testing.T) {
	r := newSlowRig(t)
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodDelete && strings.Contains(req.URL.Path, commitsDir) {
			r.sweepAll()
		}
		return testenv.Pass
	})
	must(t, r.Commit(t.Context(), r.stage("a", nil), r.stage("b", nil)))
	if files := r.visible(); len(files) != 2 {
		t.Errorf("files: %v", files)
	}
}

func TestStaleHolderOfTurnsIsFenced(t *testing.T) {
	r, ctx := newSlowRig(t), t.Context()
	for ahead := 1; ahead <= 2*ringSize; ahead++ {
		stale, id := r.newPartial()
		for p, i := r.resume(id), 0; i < ahead; i++ {
			appendTo(t, p, []byte("x"))
		}
		if err := stale.Checkpoint(ctx, nil); !errors.Is(err, storage.ErrConflict) {
			t.Errorf("%d turns behind: Checkpoint = %v", ahead, err)
		}
		r.wantPartial(id, []byte(strings.Repeat("x", ahead)))
		must(t, r.DeletePartial(ctx, id))
	}
	r.wantClean()
}

func TestTurnsOfADeletedPartialDoNotCount(t *testing.T) {
	r, ctx := newSlowRig(t), t.Context()
	halfDeleted := func() string {
		p, id := r.newPartial()
		appendTo(t, p, []byte("old"))
		appendTo(t, p, []byte("old"))
		must(t, r.bucket.remove(ctx, partialsDir+id, ""))
		return id
	}
	id := halfDeleted()
	halfDeleted()
	p, err := r.CreatePartial(ctx, id, nil)
	must(t, err)
	defer p.Close()
	r.wantPartial(id, nil)
	appendTo(t, p, []byte("new"))
	r.sweepAll()
	r.wantPartial(id, []byte("new"))
	must(t, r.DeletePartial(ctx, id))
	r.wantClean()
}
