package app

import (
	"context"
	"errors"

	"github.com/sluice-gateway/sluice/app/internal/forward"
	"github.com/sluice-gateway/sluice/app/internal/webhook"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// commit validates a parsed form, publishes its files and counts them. On an
// error, closing the form leaves nothing behind.
func (j *job) commit(form *upload.Form) error {
	r, g := j.route, j.route.g
	if form.Stopped != nil {
		return form.Stopped
	}
	if err := form.Validate(r.rules); err != nil {
		return err
	}
	if j.lease != nil {
		if err := j.lease.Confirm(g.ctx); err != nil {
			return err
		}
	}
	if err := form.Commit(); err != nil {
		return err
	}
	for _, file := range form.Files {
		j.x.files++
		j.x.received += file.SentSize()
	}
	if j.lease != nil {
		g.warn("a quota was not charged; the next count mends it")(j.lease.Settle(g.ctx, storedSizes(form)))
	}
	if r.webhook != nil {
		return j.notify(form)
	}
	return nil
}

// storedSizes returns the size as sent of each file in the store, by id.
func storedSizes(form *upload.Form) map[string]int64 {
	sizes := make(map[string]int64, len(form.Files))
	for _, file := range form.Files {
		if file.Key != "" {
			sizes[file.ID] = file.SentSize()
		}
	}
	return sizes
}

// describe returns the form's files as clients and the application see them.
func (j *job) describe(form *upload.Form) []manifest.File {
	base := j.x.baseURL()
	files := make([]manifest.File, len(form.Files))
	for i, f := range form.Files {
		files[i] = manifest.File{
			ID: f.ID, Field: f.Field, Name: f.Name, Size: f.SentSize(), ContentType: f.MediaType(),
			CRC32C: f.CRC32C, SHA256: f.SHA256, MD5: f.MD5, Encoding: f.Encoding, Key: f.Key,
		}
		if f.Key != "" {
			files[i].URL = base + filePath(f.ID, f.Key)
		}
	}
	return files
}

func (j *job) manifest(form *upload.Form) manifest.Manifest {
	return manifest.Manifest{Route: j.Route, Owner: j.Owner, RequestID: j.RequestID, Files: j.describe(form)}
}

// stageRecord adds the webhook's record to the commit of the files.
func (j *job) stageRecord(form *upload.Form, entries []*storage.Entry) (_ []*storage.Entry, err error) {
	event := manifest.Event{Manifest: j.manifest(form), Fields: form.Values.Map()}
	keys := make(map[string]string, len(entries))
	for _, entry := range entries {
		keys[entry.Info.ID] = entry.Info.Key
	}
	for i := range event.Files {
		if f := &event.Files[i]; keys[f.ID] != "" {
			f.Key, f.URL = keys[f.ID], j.x.baseURL()+filePath(f.ID, keys[f.ID])
		}
	}
	if j.record, err = webhook.Stage(j.route.g.ctx, j.route.store.Resumer, event); err != nil {
		return nil, err
	}
	return append(entries, j.record), nil
}

// notify has the webhook delivered.
func (j *job) notify(form *upload.Form) error {
	r := j.route
	if j.record == nil { // the chain has no store that would have committed it
		entries, err := j.stageRecord(form, nil)
		if err == nil {
			err = r.store.Commit(r.g.ctx, entries...)
		}
		if err != nil {
			return err
		}
	}
	r.webhook.Notify(j.record, j.describe(form))
	return nil
}

// forward passes a committed form on to the application, and removes its files
// unless the application may have recorded them.
func (j *job) forward(form *upload.Form) (forward.Outcome, *forward.Answer, error) {
	r, ctx, origin := j.route, j.x.ctx, j.x.origin()
	outcome, answer, err := r.forwarder.Send(r.g.ctx, forward.Request{
		Manifest: j.manifest(form), Fields: form.Values,
		Header: forward.HeaderOf(&ctx.Request.Header), Query: string(ctx.URI().QueryString()),
		ClientIP: j.x.clientIP(), Proto: origin.Scheme, Host: origin.Host,
	})
	if !outcome.KeepFiles() {
		j.x.files, j.x.received = 0, 0
		for _, file := range form.Files {
			if file.Key == "" {
				continue
			}
			info := storage.Info{Key: file.Key, ID: file.ID, Owner: j.Owner}
			if err := r.remove(context.WithoutCancel(r.g.ctx), info); !errors.Is(err, storage.ErrNotFound) {
				r.g.warn("a file that the application did not take could not be removed")(err)
			}
		}
	}
	return outcome, answer, err
}
