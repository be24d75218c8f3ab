// Package webhook tells the application of uploads, at least once.
//
// An event waits as a record in the route's own storage. It is committed together
// with its files, so a crash cannot part them, and any node can deliver it.
package webhook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

const (
	outboxDir     = ".outbox"
	recordVersion = 1
)

// record is the stored format. It is signed only when it is sent.
type record struct {
	Version int            `json:"version"`
	Event   manifest.Event `json:"event"`
}

// Stage writes the record of an event, which it gives an id and a time. Pass the
// entry last to the Commit of the files, or else abort its Writer. The files carry
// the keys that Commit will be asked for; delivery corrects those that were taken.
func Stage(ctx context.Context, store storage.Storage, event manifest.Event) (*storage.Entry, error) {
	event.ID, event.Created = storage.NewID(), time.Now().UTC()
	if event.Fields == nil {
		event.Fields = url.Values{}
	}
	if event.Files == nil {
		event.Files = []manifest.File{}
	}
	data, err := json.Marshal(record{recordVersion, event})
	if err != nil {
		return nil, err
	}
	key := outboxDir + "/" + event.ID
	w, err := store.Create(ctx, storage.Hint{Key: key, Size: int64(len(data))})
	if err != nil {
		return nil, err
	}
	if _, err = w.Write(data); err == nil {
		err = w.Close()
	}
	if err != nil {
		return nil, errors.Join(err, w.Abort())
	}
	// Every upload has an Info.ID and a record has none, so no upload passes for one.
	return &storage.Entry{Writer: w, Info: storage.Info{Key: key, ContentType: "application/json", Route: event.Route}}, nil
}

func (d *Dispatcher) owns(info storage.Info) bool { return info.ID == "" && info.Route == d.Route }

// load reads a record. It returns nil if that is gone, or not this route's.
func (d *Dispatcher) load(ctx context.Context, key string) (*manifest.Event, error) {
	r, info, err := d.Store.Open(ctx, key)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer r.Close()
	if !d.owns(info) {
		return nil, nil
	}
	var rec record
	if err := json.NewDecoder(r).Decode(&rec); err != nil {
		return nil, fmt.Errorf("reading the record: %w", err)
	}
	if rec.Version != recordVersion {
		return nil, fmt.Errorf("the record has version %d, and this Sluice reads version %d", rec.Version, recordVersion)
	}
	return &rec.Event, nil
}

// locate finds the files of an event in the store. One that was renamed in Commit
// is found by its id, in the same directory. One that is gone loses its key and
// URL, which may be another file's by now, and is counted.
func (d *Dispatcher) locate(ctx context.Context, files []manifest.File) (gone int, _ error) {
	lost := map[string]*manifest.File{}
	dirs := map[string]bool{}
	for i, f := range files {
		if f.Key == "" {
			continue // its chain has no store
		}
		info, err := d.Store.Stat(ctx, f.Key)
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return 0, err
		}
		if err == nil && info.ID == f.ID {
			continue
		}
		lost[f.ID] = &files[i]
		files[i].Key, files[i].URL = "", ""
		if !strings.Contains(f.Key, f.ID) { // a key that holds the id is never taken
			dir, _ := path.Split(f.Key)
			dirs[strings.TrimSuffix(dir, "/")] = true
		}
	}
	var unread error // matters only if a file is not found
	for dir := range dirs {
		for info, err := range d.Store.List(ctx, dir) {
			if err != nil {
				unread = err
			} else if f := lost[info.ID]; f != nil {
				f.Key, f.URL = info.Key, d.URL(info)
				delete(lost, info.ID)
			}
			if len(lost) == 0 {
				return 0, nil
			}
		}
	}
	return len(lost), unread
}
