package download

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// signedLifetime is short, since a signed URL needs no credentials. It leaves a
// player, which goes back to that URL for each range, the time for a short film.
const signedLifetime = 15 * time.Minute

// redirect sends the client to the store for the file, if the store's answer would
// be as good as ours.
func (f *File) redirect(look presentation, maxAge time.Duration) (sent bool, err error) {
	signer, signs := f.store.(storage.URLSigner)
	lifetime := f.lasts(signedLifetime).Truncate(time.Second)
	query, _ := url.ParseQuery(f.req.Query()) // it returns those that it can read
	switch {
	case !signs, lifetime <= 0, query.Get("redirect") == "false",
		f.req.Method() != http.MethodGet, // the URL is signed for no other
		f.req.Header("If-Match") != "",   // the store has other ETags
		f.Encoding != "",                 // the store would not decode it
		!strings.Contains(f.Key, f.ID):   // the URL could come to give someone else's file
		return false, nil
	}
	location, err := signer.SignURL(f.ctx, f.Key, storage.URLOptions{
		Lifetime: lifetime, ContentType: look.contentType, ContentDisposition: look.disposition,
		CacheControl: cacheControl(false, min(maxAge, lifetime)),
	})
	if errors.Is(err, errors.ErrUnsupported) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	h := f.req.Answer()
	for _, name := range [...]string{"ETag", "Last-Modified", "Accept-Ranges"} {
		h.Del(name)
	}
	h.Set("Location", location)
	h.Set("Cache-Control", "private, no-store")
	f.req.Send(http.StatusFound, nil)
	return true, nil
}
