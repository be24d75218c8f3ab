package integrity

import (
	"context"
	"errors"
	"iter"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/batch"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Catalog is what commands use of a storage.Catalog.
type Catalog interface {
	Find(ctx context.Context, id string) (storage.Info, error)
	Files(ctx context.Context, q storage.Query) iter.Seq2[storage.Info, error]
	AllUsage(ctx context.Context) iter.Seq2[storage.Usage, error]
}

// IsUsers tells a user's file from one of the gateway's own records.
func IsUsers(key string) bool { return !strings.HasPrefix(key, ".") }

// Inventory is all that a store holds, by key.
type Inventory struct {
	Files map[string]storage.Info
	// Damaged are the files that the listing itself finds so. They are not in Files.
	Damaged map[string]storage.Finding
}

// Take lists a store.
func Take(ctx context.Context, store storage.Storage, meter batch.Meter) (Inventory, error) {
	all := Inventory{map[string]storage.Info{}, map[string]storage.Finding{}}
	for info, err := range store.List(ctx, "") {
		if errors.Is(err, storage.ErrDamaged) {
			all.Damaged[info.Key] = Damage(info, err)
		} else if err != nil {
			return all, err
		} else {
			all.Files[info.Key] = info
		}
		meter.Add(1)
	}
	return all, ctx.Err()
}

// Has reports whether there is a file at key, be it damaged.
func (all Inventory) Has(key string) bool {
	_, sound := all.Files[key]
	_, damaged := all.Damaged[key]
	return sound || damaged
}

// Damage returns the Finding for a storage.ErrDamaged.
func Damage(info storage.Info, err error) storage.Finding {
	detail := strings.TrimLeft(strings.TrimPrefix(err.Error(), storage.ErrDamaged.Error()), ": ")
	return storage.Finding{Problem: storage.FileDamaged, Info: info, Detail: detail}
}
