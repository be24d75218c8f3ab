//go:build services

package objectstore

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

func TestNestedKeysAreAllListed(t *testing.T) { storeNestedKeys(newRig(t, 0)) }

func storeNestedKeys(r *rig) {
	t := r.t
	must(t, r.Commit(t.Context(), r.stage("a", nil), r.stage("a/b", nil)))
	for _, key := range []string{"d", "d/e/f", "g/h", "g"} {
		must(t, r.Commit(t.Context(), r.stage(key, nil)))
	}
	if files := r.visible(); len(files) != 6 {
		t.Errorf("listed: %v", files)
	}
}

// hidesParents no longer lists "a" once there is an "a/b", as SeaweedFS does.
type hidesParents struct{ Bucket }

func (b hidesParents) List(ctx context.Context, prefix, cursor string) ([]Object, string, error) {
	page, next, err := b.Bucket.List(ctx, prefix, cursor)
	return slices.DeleteFunc(slices.Clone(page), func(parent Object) bool {
		return slices.ContainsFunc(page, func(o Object) bool { return strings.HasPrefix(o.Name, parent.Name+"/") })
	}), next, err
}

func TestServerThatHidesParents(t *testing.T) {
	set(t, &shared, testenv.ObjectStores["fake-gcs-server"](t))
	r := newRig(t, 0)
	for _, node := range []*Store{r.Store, r.other} {
		node.bucket.server = hidesParents{node.bucket.server}
		must(t, node.bucket.probe(t.Context()))
	}
	storeNestedKeys(r)
}
