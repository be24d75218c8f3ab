package pgcatalog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sluice-gateway/sluice/upload/storage"
)

func (c *catalog) Commit(ctx context.Context, entries ...*storage.Entry) error {
	var keys, ids, owners [][]byte
	for _, e := range entries {
		if indexed(e.Info.Key) {
			keys, ids, owners = append(keys, []byte(e.Info.Key)), append(ids, []byte(e.Info.ID)), append(owners, digest(e.Info.Owner))
		}
	}
	if len(keys) == 0 {
		return c.Storage.Commit(ctx, entries...)
	}
	token, end := c.begin()
	defer end()
	if err := c.doubt(ctx, token, keys, ids, owners); err != nil {
		for _, e := range entries {
			if e.Writer != nil {
				_ = e.Writer.Abort() // or the store sweeps it
			}
		}
		return err
	}
	err := c.Storage.Commit(ctx, entries...)
	ctx = context.WithoutCancel(ctx)
	if err != nil {
		// It may have taken effect all the same, so the doubts stay, and lapse now or by themselves.
		_ = c.exec(ctx, `UPDATE sluice_doubts SET lapses = now(), id = NULL WHERE store = $1 AND token = $2`, token)
		return err
	}

	// The files are stored, so the commit has succeeded. If they cannot be entered,
	// it returns once their doubts have lapsed, from when on Usage sees them.
	end()
	for lapsed := time.Now().Add(doubtLife); c.enter(ctx, token, len(keys), entries) != nil && time.Now().Before(lapsed); {
		time.Sleep(tick / 4)
	}
	return nil
}

// enter writes the rows of committed files, and ends their doubts.
func (c *catalog) enter(ctx context.Context, token string, doubts int, entries []*storage.Entry) error {
	var batch pgx.Batch
	batch.Queue(`DELETE FROM sluice_doubts WHERE token = $1 AND NOT disturbed`, token).Exec(func(tag pgconn.CommandTag) error {
		doubts -= int(tag.RowsAffected())
		return nil
	})
	var keys []string
	for _, e := range entries {
		if indexed(e.Info.Key) {
			c.put(&batch, e.Info)
			keys = append(keys, e.Info.Key)
		}
	}
	if err := c.send(ctx, &batch); err != nil || doubts == 0 {
		return err
	}
	// A file may have been deleted before its row was written.
	return c.mendAndEnd(ctx, token, keys...)
}

func (c *catalog) Delete(ctx context.Context, key string) error {
	return c.remove(ctx, key, func() error { return c.Storage.Delete(ctx, key) })
}

// remove runs a deletion, and then has the key's row agree with the store: also
// if the file was gone before.
func (c *catalog) remove(ctx context.Context, key string, deletion func() error) error {
	if !indexed(key) {
		return deletion()
	}
	token, end := c.begin()
	defer end()
	if err := c.doubt(ctx, token, [][]byte{[]byte(key)}, nil, nil); err != nil {
		return err
	}
	err := deletion()
	// What fails from here on is done when the doubt lapses.
	if c.exec(ctx, `UPDATE sluice_doubts SET disturbed = true WHERE store = $1 AND key = $2 AND owner_digest IS NOT NULL`, []byte(key)) == nil &&
		settled(err) {
		_ = c.mendAndEnd(ctx, token, key)
	}
	return err
}

func (c *catalog) mendAndEnd(ctx context.Context, token string, keys ...string) error {
	for _, key := range keys {
		if _, err := c.mend(ctx, key); err != nil {
			return err
		}
	}
	return c.exec(ctx, `DELETE FROM sluice_doubts WHERE store = $1 AND token = $2`, token)
}
