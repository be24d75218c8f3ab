//go:build services

package objectstore

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// putOther has the other node store the same bytes each time, and returns the id.
func (r *rig) putOther(key string) string {
	r.t.Helper()
	entry := (&rig{Store: r.other, t: r.t}).stage(key, []byte("same bytes"))
	entry.Info.ID = storage.NewID()
	must(r.t, r.other.Commit(r.t.Context(), entry))
	if entry.Info.Key != key {
		r.t.Errorf("the key %q was not free", key)
	}
	return entry.Info.ID
}

func (r *rig) wantID(key, id string) {
	r.t.Helper()
	if info, err := r.other.Stat(r.t.Context(), key); err != nil || info.ID != id {
		r.t.Errorf("Stat = %+v, %v; want the id %s", info, err, id)
	}
}

// Before the nth request of a Remove, another node tries to replace the file.
func TestRemoveSparesALaterFile(t *testing.T) {
	r := newRig(t, 0)
	if r.traits.UniqueVersions {
		r.bucket.blindDeletes, r.other.bucket.blindDeletes = true, true
	}
	for n := int32(1); ; n++ {
		old := r.putOther("a")
		var requests atomic.Int32
		var later atomic.Value
		r.proxy.Inject(func(*http.Request) testenv.Fault {
			if requests.Add(1) != n {
				return testenv.Pass
			}
			if err := r.other.Remove(t.Context(), "a", old); ignoreNotFound(err) == nil {
				later.Store(r.putOther("a"))
			} else if !errors.Is(err, storage.ErrUnavailable) {
				t.Error(err)
			}
			return testenv.Pass
		})
		must(t, ignoreNotFound(r.Remove(t.Context(), "a", old)))
		if id, replaced := later.Load().(string); replaced {
			r.wantID("a", id)
		} else if left := r.visible(); len(left) > 0 {
			t.Fatalf("request %d: %v is left", n, left)
		}
		r.wantClean()
		if requests.Load() < n {
			return
		}
	}
}

func TestRepeatedDeleteSparesALaterFile(t *testing.T) {
	r := newRig(t, 0)
	r.bucket.blindDeletes = true
	old := r.putOther("a")
	var step atomic.Int32
	var later atomic.Value
	r.proxy.Inject(func(req *http.Request) testenv.Fault {
		if req.Method == http.MethodDelete && step.CompareAndSwap(0, 1) {
			return testenv.LoseResponse
		}
		if step.CompareAndSwap(1, 2) {
			later.Store(r.putOther("a"))
		}
		return testenv.Pass
	})
	must(t, r.Remove(t.Context(), "a", old))
	r.wantID("a", later.Load().(string))
}

func TestDeathAtEveryRequestOfADelete(t *testing.T) {
	r := newRig(t, 0)
	for n := int32(1); ; n++ {
		r.proxy.Inject(nil)
		entry := r.stage("a", []byte("x"))
		entry.Info.Owner = strings.Repeat("x", maxInlineRecord)
		must(t, r.Commit(t.Context(), entry))
		requests := r.dieAt(n)
		err := r.Delete(t.Context(), "a")
		r.sweepAll()
		if left := r.visible(); err == nil && len(left) > 0 {
			t.Fatalf("death at request %d leaves %v", n, left)
		}
		r.wantClean()
		if requests.Load() < n {
			return
		}
	}
}
