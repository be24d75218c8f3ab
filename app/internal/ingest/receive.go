package ingest

import (
	"strings"

	"github.com/sluice-gateway/sluice/handlers"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// NewChain returns the route's handlers, behind those that the job calls for. They
// publish to target, and give the first file the id, unless that is empty. With
// digest, checksums that the client declared are checked on any route.
func (j *Job) NewChain(target storage.Storage, id string, digest bool) []upload.Handler {
	j.store = handlers.Store{
		Storage: target, ID: id, Key: j.Key, Owner: j.Grant.Owner, Route: j.Path,
		ExpireAfter: j.ExpireAfter, MaxChunkSize: j.ChunkSize, OnCleanupError: j.notTakenBack,
	}
	if j.Grant.KeyPrefix != "" {
		j.store.Key = j.prefixedKey
	}
	if j.Webhook != nil {
		j.store.BeforeCommit = j.stageRecord
	}

	var first []upload.Handler
	if j.tracker != nil && !j.Traits.Reports {
		first = append(first, j.reporter())
	}
	if len(j.Grant.Types) > 0 {
		first = append(first, &sniff.Handler{Allow: j.Grant.Types, AllowSetting: "the credentials' types"})
	}
	if j.OwnerQuota > 0 && !j.Resumable {
		first = append(first, j.charger())
	}
	if j.Ahead != nil && !j.Resumable {
		first = append(first, j.Ahead(j))
	}
	if digest && !j.Traits.Digests {
		first = append(first, &handlers.Digest{})
	}
	if first == nil {
		return j.Chain(j, &j.store)
	}
	return append(first, j.Chain(j, &j.store)...)
}

// Receive runs a body through a chain: as a form, or as the one file that file
// describes. Nothing is published yet, and the caller closes the form.
func (j *Job) Receive(chain []upload.Handler, body upload.Request, file *upload.Part) (form *upload.Form, err error) {
	if j.Charset != "" && !strings.Contains(strings.ToLower(body.ContentType), "charset=") {
		body.Encoding = j.Charset
	}
	opts := upload.Options{Handlers: chain, Limits: j.limits(), ChunkSize: j.ChunkSize, WindowSize: j.WindowSize, DeferCommit: true}
	if file != nil {
		form, err = upload.ParseFile(j.Context, body, *file, opts)
	} else {
		form, err = upload.Parse(j.Context, body, opts)
	}
	return form, j.blameGrant(err)
}

// reporter returns the handler that reports the job's progress.
func (j *Job) reporter() upload.Handler {
	return &handlers.Progress{Report: func(s handlers.ProgressState) {
		if !j.Resumable {
			j.Report(s.Bytes, s.Name)
		}
	}}
}

func (j *Job) notTakenBack(err error) { j.Warn("a file could not be taken back", err) }

func (j *Job) prefixedKey(info upload.KeyInfo) (key string, err error) {
	key = info.File.ID
	if j.Key != nil {
		if key, err = j.Key(info); err != nil {
			return "", err
		}
	}
	if key = j.Grant.KeyPrefix + "/" + key; len(key) > storage.MaxKeyLength {
		return "", upload.Errorf(422, "key_too_long", "with the token's key_prefix, the key of %q is longer than %d bytes", info.File.Name, storage.MaxKeyLength)
	}
	return key, nil
}
