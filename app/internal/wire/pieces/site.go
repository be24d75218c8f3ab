package pieces

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/resume"
	"github.com/sluice-gateway/sluice/app/internal/wire/site"
	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

// This file is for routes that share their paths with an application.

// Asks reports whether a request without a body asks whether a piece is needed. An
// application must not get it, since the page that it sent would count as a yes.
func Asks(x front.Exchange) bool {
	method := x.Method()
	return (method == http.MethodGet || method == http.MethodPost && x.Length() == 0) && inQuery(x, true)
}

// IsBare reports whether a request that is no form carries a piece.
func IsBare(x front.Exchange) bool {
	method := x.Method()
	return (method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch) && (x.Header("Content-Range") != "" || inQuery(x, false))
}

func inQuery(x front.Exchange, asking bool) bool {
	if !strings.Contains(x.Query(), mark) {
		return false
	}
	query, _ := url.ParseQuery(x.Query()) // it returns those that it can read
	return slices.ContainsFunc(dialects, func(d dialect) bool { return (d.asks || !asking) && d.matches(params{query: query}) })
}

var (
	errBareAtSite     = unjoinable("an uploader without forms", "the application gets a form, so have the uploader send each piece in one")
	errTransferAtSite = unjoinable("FilePond", "it has no room for the application's answer, so switch its chunkUploads off")
)

// prepareRelay has a piece's file go to the application.
func (c *call) prepareRelay(p *piece) error {
	c.job.Route = c.Uploads.Route // which has a store
	p.Relayed, p.File.Header = true, upload.Header{{Name: "Content-Type", Value: mediatype.Bare(p.File.ContentType)}}
	return c.Site.Spool.CheckLength(p.Length)
}

// relay answers the piece that has made its file whole.
func (c *call) relay(p *piece, g *resume.Gathering, read *sink) error {
	own := func(f site.Field) bool { return p.describes(f.Field) }
	return c.Site.RelayJoined(c.job, g, slices.DeleteFunc(read.before, own), slices.DeleteFunc(read.after, own))
}
