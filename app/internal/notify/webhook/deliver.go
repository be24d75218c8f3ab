package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sluice-gateway/sluice/app/internal/outbound"
	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// errLater puts an event off without anything having failed.
var errLater = errors.New("not now")

// refusal is an answer other than 2xx.
type refusal struct {
	status int
	wait   time.Duration // what its Retry-After asks for
}

func (r refusal) Error() string { return fmt.Sprintf("the application answered %d", r.status) }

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
	ctx, cancel := context.WithTimeout(ctx, time.Duration(d.Target.Timeout))
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, d.Target.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL is not valid") // the error would quote it
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "Sluice")
	sign(req.Header, string(d.Target.Secret), event.ID, body)
	resp, err := outbound.Send(d.transport, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10) // so that the connection is reused
	if resp.StatusCode/100 != 2 {
		return refusal{resp.StatusCode, retryAfter(resp.Header)}
	}
	return nil
}

// sign adds our signature, and those of Standard Webhooks. Its libraries take a
// secret either as base64 or as raw bytes, so there is one for each reading.
func sign(h http.Header, secret, id string, body []byte) {
	now := time.Now()
	h.Set(manifest.SignatureHeader, manifest.Webhook.Sign(body, secret, now))

	var signatures []string
	add := func(signer *standard.Webhook, err error) {
		if err == nil {
			signature, _ := signer.Sign(id, now, body) // it cannot fail
			signatures = append(signatures, signature)
		}
	}
	add(standard.NewWebhook(secret))
	add(standard.NewWebhookRaw([]byte(secret)))
	h.Set(standard.HeaderWebhookID, id)
	h.Set(standard.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	h.Set(standard.HeaderWebhookSignature, strings.Join(signatures, " "))
}

// retryAfter returns the pause that an answer asks for, up to maxRetryAfter. A date
// is held against the answer's own clock.
func retryAfter(h http.Header) time.Duration {
	value := h.Get("Retry-After")
	if until, err := http.ParseTime(value); err == nil {
		now, err := http.ParseTime(h.Get("Date"))
		if err != nil {
			now = time.Now()
		}
		return min(max(until.Sub(now), 0), maxRetryAfter)
	}
	seconds, _ := strconv.ParseUint(value, 10, 32) // 0 if malformed, and the most if too large
	return min(time.Duration(seconds)*time.Second, maxRetryAfter)
}
