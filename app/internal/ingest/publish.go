package ingest

import (
	"net/http"

	"github.com/sluice-gateway/sluice/app/internal/notify/webhook"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// Publish validates a form that was received, makes its files visible and counts
// them. On an error, closing the form leaves nothing behind.
func (j *Job) Publish(form *upload.Form) error {
	if form.Stopped != nil {
		return form.Stopped
	}
	if err := form.Validate(j.Rules); err != nil {
		return err
	}
	if j.lease != nil {
		if err := j.lease.Confirm(j.Context); err != nil {
			return err
		}
	}
	if err := form.Commit(); err != nil {
		return err
	}
	for _, file := range form.Files {
		j.Request.Files++
		j.Request.Bytes += file.SentSize()
	}
	if j.lease != nil {
		j.settleLease(form)
	}
	if j.Webhook != nil {
		return j.queueWebhook(form)
	}
	return nil
}

// Describe returns the form's files as clients and the application see them.
func (j *Job) Describe(form *upload.Form) []manifest.File {
	base := j.Request.OwnURL()
	files := make([]manifest.File, len(form.Files))
	for i, f := range form.Files {
		files[i] = manifest.File{
			ID: f.ID, Field: f.Field, Name: f.Name, Size: f.SentSize(), ContentType: f.MediaType(),
			CRC32C: f.CRC32C, SHA256: f.SHA256, MD5: f.MD5, Encoding: f.Encoding, Key: f.Key,
		}
		if f.Key != "" {
			files[i].URL = base + FilePath(f.ID, f.Key)
		}
	}
	return files
}

func (j *Job) manifest(form *upload.Form) manifest.Manifest {
	m := manifest.Manifest{Route: j.Path, Owner: j.Grant.Owner, RequestID: j.Request.ID, Files: j.Describe(form)}
	switch {
	case j.isPattern, j.keepsPath && !j.Resumable:
		m.Method, m.Path = j.Request.Method(), j.Request.Path()
	case j.keepsPath: // the last request of such an upload says nothing of its aim
		m.Method, m.Path = http.MethodPost, j.Path
	}
	return m
}

// stageRecord adds the webhook's record to the commit of the files.
func (j *Job) stageRecord(form *upload.Form, entries []*storage.Entry) (_ []*storage.Entry, err error) {
	event := manifest.Event{Manifest: j.manifest(form), Fields: form.Values.Map()}
	keys := make(map[string]string, len(entries))
	for _, entry := range entries {
		keys[entry.Info.ID] = entry.Info.Key
	}
	for i := range event.Files {
		if f := &event.Files[i]; keys[f.ID] != "" {
			f.Key, f.URL = keys[f.ID], j.Request.OwnURL()+FilePath(f.ID, keys[f.ID])
		}
	}
	if j.record, err = webhook.Stage(j.Context, j.Store.Storage, event); err != nil {
		return nil, err
	}
	return append(entries, j.record), nil
}

func (j *Job) queueWebhook(form *upload.Form) error {
	if j.record == nil { // the chain has no store that would have committed it
		entries, err := j.stageRecord(form, nil)
		if err == nil {
			err = j.Store.Commit(j.Context, entries...)
		}
		if err != nil {
			return err
		}
	}
	j.Webhook.Notify(j.record, j.Describe(form))
	return nil
}
