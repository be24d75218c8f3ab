package problem

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front/fast"
	"github.com/sluice-gateway/sluice/upload"
)

const browserAccept = "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"

func answer(err error, method string, headers ...string) *fasthttp.Response {
	var ctx fasthttp.RequestCtx
	ctx.Request.Header.SetMethod(method)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		ctx.Request.Header.Set(name, value)
	}
	Answer(fast.Exchange(&ctx), err)
	return &ctx.Response
}

func TestMessage(t *testing.T) {
	rules := upload.Rules{"doc": {MaxSize: 2_500_000, Extensions: []string{"pdf"}}}
	for want, err := range map[string]error{
		"The file is too large. The limit is 20 MB.":                                                            upload.Limits{MaxFileSize: 20e6}.CheckFileLength("a", 21e6),
		"The upload is too large. The limit is 1 GiB in all.":                                                   upload.TooLarge("request", 1<<30).WithSetting("quota.request"),
		"“{size}.exe” is not of a kind that is accepted here.\n“{size}.exe” is too large. The limit is 2.5 MB.": rules.Precheck(upload.Part{Field: "doc", Name: "{size}.exe"}, 3e6),
		"Only text, please":                                           upload.Errorf(415, "a_programs_own", "only text, please"),
		"The file is too large.":                                      upload.Errorf(413, "unlisted", "too much").WithSetting("a_setting"),
		"The server is busy. Please try again in a moment.":           upload.Errorf(503, "redis_unavailable", "Redis is down"),
		"Something went wrong on the server. Please try again later.": errors.New("/secret/path"),
		"The server could not make sense of the request.":             upload.Errorf(400, "missing_boundary", "set no Content-Type by hand"),
	} {
		var doc Document
		if err := json.Unmarshal(answer(err, "POST").Body(), &doc); err != nil || doc.Message != want {
			t.Errorf("got %q (%v)\nwant %q", doc.Message, err, want)
		}
	}
}

func TestOnlyANavigationGetsAPage(t *testing.T) {
	for want, requests := range map[string][][]string{
		"text/html; charset=utf-8": {{"POST", browserAccept}, {"POST", browserAccept, "Sec-Fetch-Mode: navigate"}, {"GET", "Accept: text/html"}},
		ContentType: {
			{"POST"}, {"POST", "Accept: */*"}, {"PUT", browserAccept}, {"POST", "Accept: application/json, text/html"},
			{"POST", browserAccept, "Sec-Fetch-Mode: cors"}, {"POST", browserAccept, "X-Requested-With: XMLHttpRequest"},
			{"POST", "Accept: text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2"},
		},
	} {
		for _, r := range requests {
			got := answer(upload.Errorf(429, "rate_limited", "slow down"), r[0], r[1:]...)
			if string(got.Header.ContentType()) != want || got.StatusCode() != 429 || got.Header.Peek("Retry-After") == nil {
				t.Errorf("%q: got\n%s", r, &got.Header)
			}
		}
	}
}

func TestPageShowsNamesAsText(t *testing.T) {
	err := upload.Rules{"*": {}}.Precheck(upload.Part{Name: "<script>{title}"}, 0)
	got := answer(err, "POST", browserAccept)
	body := string(got.Body())
	if !strings.Contains(body, "<p>“&lt;script&gt;{title}” is empty.</p>") || strings.Contains(body, "allow_empty") {
		t.Errorf("the page is\n%s", body)
	}
	if policy := string(got.Header.Peek("Content-Security-Policy")); policy != Policy(body) {
		t.Errorf("the policy %q is not that of the page", policy)
	}
}
