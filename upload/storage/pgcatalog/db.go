package pgcatalog

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	layout      = 1
	callTimeout = 5 * time.Second
	// batchSize is how many rows one statement reads, or one transaction writes.
	batchSize = 256
)

//go:embed schema.sql
var schema string

// setUp makes the tables if there are none, and the store's row.
func (c *catalog) setUp(ctx context.Context) error {
	call, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	version := layout
	err := pgx.BeginFunc(call, c.db, func(tx pgx.Tx) error {
		if _, err := tx.Exec(call, `SELECT pg_advisory_xact_lock(hashtext('sluice_layout'))`); err != nil {
			return err
		}
		var exists bool
		err := tx.QueryRow(call, `SELECT EXISTS (
			SELECT FROM pg_tables WHERE tablename = 'sluice_layout' AND schemaname = ANY (current_schemas(false)))`).Scan(&exists)
		if err == nil && exists {
			err = tx.QueryRow(call, `SELECT version FROM sluice_layout`).Scan(&version)
		} else if err == nil {
			_, err = tx.Exec(call, schema)
		}
		if err == nil && version == layout {
			_, err = tx.Exec(call, `INSERT INTO sluice_stores (store, name) VALUES ($1, $2) ON CONFLICT DO NOTHING`, c.id, c.name)
		}
		return err
	})
	if err == nil && version != layout {
		return fmt.Errorf("pgcatalog: the database has layout %d, and this version of Sluice knows only layout %d", version, layout)
	}
	return unavailable(ctx, err)
}

func unavailable(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return fmt.Errorf("%w: the catalog in PostgreSQL: %w", storage.ErrUnavailable, err)
}

// send runs statements as one transaction, in one round trip.
func (c *catalog) send(ctx context.Context, batch *pgx.Batch) error {
	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return unavailable(ctx, c.db.SendBatch(call, batch).Close())
}

// exec runs a statement whose $1 is the store.
func (c *catalog) exec(ctx context.Context, sql string, args ...any) error {
	_, err := query(ctx, c, pgx.RowTo[bool], sql, args...)
	return err
}

// query returns the rows of a statement whose $1 is the store.
func query[T any](ctx context.Context, c *catalog, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	rows, _ := c.db.Query(call, sql, append([]any{c.id}, args...)...) // the rows have the error
	found, err := pgx.CollectRows(rows, scan)
	return found, unavailable(ctx, err)
}

// indexed reports whether a key is one that a user's file can have.
func indexed(key string) bool { return !strings.HasPrefix(key, ".") && storage.CheckKey(key) == nil }

func digest(text string) []byte {
	sum := sha256.Sum256([]byte(text))
	return sum[:16]
}

// place returns bytes that sort by time, and then by key.
func place(t time.Time, key string) []byte {
	b := binary.BigEndian.AppendUint64(nil, uint64(t.Unix())^1<<63)
	return append(binary.BigEndian.AppendUint32(b, uint32(t.Nanosecond())), key...)
}

// encode gives equal bytes for equal Infos.
func encode(info storage.Info) []byte {
	info.Created, info.Expires = info.Created.UTC(), info.Expires.UTC()
	data, _ := json.Marshal(info) // the store has accepted it
	return data
}

func scanInfo(row pgx.CollectableRow) (info storage.Info, err error) {
	var data []byte
	if err = row.Scan(&data); err == nil {
		err = json.Unmarshal(data, &info)
	}
	return info, err
}

// put queues the row of a file, in place of any other at its key.
func (c *catalog) put(batch *pgx.Batch, info storage.Info) {
	var id, expires []byte
	if info.ID != "" {
		id = digest(info.ID)
	}
	if !info.Expires.IsZero() {
		expires = place(info.Expires, info.Key)
	}
	batch.Queue(`INSERT INTO sluice_files VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
		ON CONFLICT (store, key) DO UPDATE SET (id_digest, owner_digest, route_digest, owner, route, bytes, created, expires, info) =
			($3, $4, $5, $6, $7, $8, $9, $10, $11)`,
		c.id, []byte(info.Key), id, digest(info.Owner), digest(info.Route), []byte(info.Owner), []byte(info.Route),
		info.SentSize(), place(info.Created, info.Key), expires, encode(info))
}
