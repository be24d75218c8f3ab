package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app"
	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload/storage"
)

type tokenCmd struct {
	Owner     string          `placeholder:"NAME" help:"Sign an upload URL whose files belong to this owner."`
	Download  string          `placeholder:"URL" help:"Sign a file's url, as the upload's answer gave it."`
	Route     string          `placeholder:"PATH" help:"The route (default: the first that has a url_secret)."`
	TTL       config.Duration `default:"15m" placeholder:"DURATION" help:"How long the URL works, at most 7d (default 15m)."`
	MaxSize   *config.Size    `placeholder:"SIZE" help:"Narrow an upload to files of this size."`
	Types     []string        `placeholder:"TYPE" help:"Narrow an upload to these media types, such as image/*."`
	KeyPrefix *string         `placeholder:"PREFIX" help:"Put an upload's files under this prefix."`
	Bare      bool            `help:"Print the token without the URL."`

	Settings settings `embed:"" group:"Settings"`
}

func (c *tokenCmd) Run() error {
	if (c.Owner == "") == (c.Download == "") {
		return errors.New("give either --owner NAME, for an upload URL, or --download URL")
	}
	cfg, err := c.Settings.load()
	if err != nil {
		return err
	}
	cfg.AllowAnonymous = true // nothing is served
	if cfg, err = cfg.Resolve(); err != nil {
		return err
	}
	route, err := c.route(cfg.Routes)
	if err != nil {
		return err
	}

	sign := c.upload
	if c.Download != "" {
		sign = c.download
	}
	target, token, err := sign(route)
	if err != nil {
		return err
	}
	switch {
	case c.Bare:
		_, err = fmt.Println(token)
	case c.Download != "":
		_, err = fmt.Printf("%s?token=%s\n", downloadURL(cfg, target), token)
	default:
		_, err = fmt.Printf("%s%s?token=%s\n", cmp.Or(cfg.PublicURL, localURL(cfg)), target, token)
	}
	return err
}

// downloadURL completes a file's relative url. A prefix before /files/ is a
// proxy's, so without public_url its host is unknown and the URL stays relative.
func downloadURL(cfg config.Config, target string) string {
	files := cfg.OwnPrefix() + "/files/"
	prefix, below, _ := strings.Cut(target, files)
	if !strings.HasPrefix(target, "/") || prefix != "" && cfg.PublicURL == "" {
		return target
	}
	return cmp.Or(cfg.PublicURL, localURL(cfg)) + files + below
}

// route returns the route whose secret signs the token.
func (c *tokenCmd) route(routes []config.Route) (config.Route, error) {
	var paths []string
	var signing []config.Route
	for _, r := range routes {
		paths = append(paths, r.Path)
		if r.Auth.URLSecret != "" && (c.Route == "" || r.Path == c.path()) {
			signing = append(signing, r)
		}
	}
	switch {
	case c.Route != "" && !slices.Contains(paths, c.path()):
		return config.Route{}, fmt.Errorf("there is no route %s; the routes are %s", c.Route, strings.Join(paths, ", "))
	case len(signing) == 0:
		return config.Route{}, errors.New("the route has no secret to sign with; set auth.url_secret, or SLUICE_AUTH_URL_SECRET")
	case c.Download != "" && slices.ContainsFunc(signing, func(r config.Route) bool { return r.Auth.URLSecret != signing[0].Auth.URLSecret }):
		return config.Route{}, errors.New("the routes have different secrets; say with --route where the file was uploaded")
	}
	return signing[0], nil
}

func (c *tokenCmd) path() string { return "/" + strings.Trim(c.Route, "/") }

func (c *tokenCmd) upload(route config.Route) (target, token string, err error) {
	grant := app.UploadGrant{Route: route.Path, Owner: c.Owner, Types: c.Types}
	if c.MaxSize != nil {
		if grant.MaxSize = int64(*c.MaxSize); grant.MaxSize == 0 {
			return "", "", errors.New("--max-size must be above zero")
		}
	}
	if c.KeyPrefix != nil {
		if grant.KeyPrefix = *c.KeyPrefix; grant.KeyPrefix == "" {
			return "", "", errors.New("--key-prefix must not be empty")
		}
	}
	token, err = app.SignUpload(route.Auth.URLSecret, grant, time.Duration(c.TTL))
	return route.Path, token, err
}

func (c *tokenCmd) download(route config.Route) (target, token string, err error) {
	if c.MaxSize != nil || c.Types != nil || c.KeyPrefix != nil {
		return "", "", errors.New("--max-size, --types and --key-prefix narrow an upload, not a download")
	}
	target, _, _ = strings.Cut(c.Download, "?")
	var id string
	if u, err := url.Parse(target); err == nil {
		_, below, _ := strings.Cut(u.Path, "/files/")
		id, _, _ = strings.Cut(below, "/")
	}
	if !storage.IsID(id) {
		return "", "", errors.New("--download takes a file's url from the upload's answer, such as /files/ID")
	}
	token, err = app.SignDownload(route.Auth.URLSecret, id, time.Duration(c.TTL))
	return target, token, err
}
