package policytest

import (
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
)

var named = ownerQuota + forwardWith("keep_files: named")

// naming holds the policies of an application that keeps its paths, or names the files which it keeps.
var naming = []policy{
	{name: "keep_path", route: `forward: {url: "${APP}/site", secret: "${SECRET}", keep_path: true}`, check: func(c *cell) {
		want := "POST /site/up"
		if strings.HasPrefix(c.way.name, "put") {
			want = "PUT /site/up/a.txt"
		}
		if got := c.try(small).header.Get("X-Target"); got != want {
			c.Errorf("the application got %q, want %q", got, want)
		}
	}},
	{name: "keep_files none", route: named, check: func(c *cell) {
		for status, resumable := range map[string]string{"200": "422 file_not_kept", "302": "403 backend_redirected", "409": "409", "500": "500"} {
			want := status
			if c.way.can&(resumes|onlyExpires) != 0 {
				want = resumable
			}
			c.abandon(c.keeping(status, "none").refuses(atLimit, want))
		}
		c.keeping("201", "ID").stores(atLimit) // so the quota is free
	}},
	{name: "keep_files despite a failure", route: named, check: func(c *cell) {
		r := c.keeping("500", "ID").try(atLimit)
		if c.way.can&fixesAnswer == 0 {
			c.want(r.answer, "500")
		} else {
			c.want(r.answer, accepted)
			c.want(r.again(c.client).answer, accepted)
		}
		if got := r.header.Values(manifest.KeepHeader); got != nil {
			c.Errorf("the client was told %q", got)
		}
		c.serves(c.told().URL, atLimit.data)
		c.refuses(text("b.txt", 1), "413 quota_exceeded")
	}},
	{name: "keep_files behind a proxy that fails", route: named, check: unknown("502", "502")},
	{name: "keep_files refused without the header", route: named, check: func(c *cell) {
		c.answering("413").refuses(atLimit, "413")
		c.stores(atLimit)
	}},
	{name: "keep_files lets only the application delete", route: named, check: func(c *cell) {
		c.keeping("201", "all").stores(atLimit)
		file := c.told()
		signed := func(kind manifest.Kind, id, secret string, age time.Duration) client {
			return c.with("Authorization", "", manifest.SignatureHeader, kind.Sign([]byte(id), secret, time.Now().Add(-age)))
		}
		c.want(c.do("DELETE", file.URL), "403 delete_forbidden")
		c.want(signed(manifest.Download, file.ID, secret, 0).do("DELETE", file.URL), "403 forbidden")
		c.want(signed(manifest.Delete, strings.Repeat("0", 32), secret, 0).do("DELETE", file.URL), "403 forbidden")
		c.want(signed(manifest.Delete, file.ID, urlSecret, 0).do("DELETE", file.URL), "403 forbidden")
		c.want(signed(manifest.Delete, file.ID, secret, time.Hour).do("DELETE", file.URL), "403 forbidden")
		c.want(signed(manifest.Download, file.ID, secret, 0).do("GET", file.URL), "200")
		c.want(signed(manifest.Delete, file.ID, secret, 0).do("DELETE", file.URL), "204")
		c.holds(0)
		c.stores(atLimit)
	}},
	{name: "without keep_files, the header and the secret do nothing", route: forwardWith(""), check: func(c *cell) {
		r := c.keeping("201", "none").stores(small)
		signature := manifest.Delete.Sign([]byte(c.told().ID), secret, time.Now())
		c.want(c.with("Authorization", "", manifest.SignatureHeader, signature).do("DELETE", r.file), "401")
	}},
}

func (c *cell) keeping(status, keep string) *cell {
	return c.by(c.with("X-Answer", status, "X-Keep", keep))
}
