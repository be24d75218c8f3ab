package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// errLater puts an event off without anything having failed.
var errLater = errors.New("not now")

// deliver makes one attempt, and returns nil once the record is gone. files are
// those of Notify, or nil.
func (d *Dispatcher) deliver(ctx context.Context, key string, files []manifest.File) error {
	if d.Claims != nil {
		// If the claim cannot be had, a duplicate is better than a delay.
		if release, ok, err := d.Claims.Acquire(ctx, "webhook:"+key, 1); ok {
			defer release()
		} else if err == nil {
			return errLater
		}
	}
	event, err := d.load(ctx, key)
	if event == nil {
		return err
	}
	if files != nil {
		event.Files = files
	} else if gone, err := d.locate(ctx, event.Files); err != nil {
		return err
	} else if gone > 0 && time.Since(event.Created) < d.commitTime {
		return errLater // another node may be amid the Commit, or taking it back
	}
	if err := d.post(ctx, event); err != nil {
		return err
	}
	// Go on through a shutdown, which would otherwise cause a duplicate.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), deleteTimeout)
	defer cancel()
	if err := d.Store.Delete(ctx, key); err != nil && !errors.Is(err, storage.ErrNotFound) {
		return fmt.Errorf("delivered, but the record could not be deleted: %w", err)
	}
	return nil
}

func (d *Dispatcher) post(ctx context.Context, event *manifest.Event) error {
	body, err := json.Marshal(event)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, d.Target.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "Sluice")
	req.Header.Set(manifest.SignatureHeader, manifest.Webhook.Sign(body, string(d.Target.Secret), time.Now()))
	resp, err := d.client.Do(req)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err // the URL may hold a secret
	} else if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10) // so that the connection is reused
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("the application answered %d", resp.StatusCode)
	}
	return nil
}
