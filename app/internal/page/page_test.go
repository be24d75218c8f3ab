package page

import (
	"regexp"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"
)

func render(cfg Config) (body, policy string) {
	var c fasthttp.RequestCtx
	Handler(cfg)(&c)
	return string(c.Response.Body()), string(c.Response.Header.Peek("Content-Security-Policy"))
}

func TestPolicyAllowsExactlyTheInlineText(t *testing.T) {
	body, policy := render(Config{UploadURL: "upload"})
	for _, tag := range []string{"style", "script"} {
		found := regexp.MustCompile(`(?s)<`+tag+`[^>]*>(.*?)</`+tag+`>`).FindAllStringSubmatch(body, -1)
		if len(found) != 1 {
			t.Fatalf("%d %s elements, want 1", len(found), tag)
		}
		if want := tag + "-src '" + digest(found[0][1]) + "';"; !strings.Contains(policy, want) {
			t.Errorf("the policy %q lacks %q", policy, want)
		}
	}
	if outside := regexp.MustCompile(`(src|href)="(https?:)?//`).FindString(body); outside != "" {
		t.Errorf("the page refers to another origin: %s", outside)
	}
}

func TestSettingsReachThePageAsText(t *testing.T) {
	body, _ := render(Config{UploadURL: "in", TusURL: `a"b<c/`, NeedsAuth: true, MaxFileSize: 42})
	for _, want := range []string{`action="in"`, `data-resumable="a&#34;b&lt;c/"`, `data-max-size="42"`, `id="key"`} {
		if !strings.Contains(body, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
	if body, _ = render(Config{UploadURL: "in"}); strings.Contains(body, `id="key"`) {
		t.Error("an open route asks for a key")
	}
}
