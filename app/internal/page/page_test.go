package page

import (
	"crypto/sha256"
	"encoding/base64"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/app/internal/front"
	"github.com/sluice-gateway/sluice/app/internal/front/fast"
)

func render(cfg Config) (body, policy string) {
	var c fasthttp.RequestCtx
	Serve(&front.Request{Exchange: fast.Exchange(&c)}, cfg)
	return string(c.Response.Body()), string(c.Response.Header.Peek("Content-Security-Policy"))
}

func TestPolicyAllowsExactlyTheInlineText(t *testing.T) {
	body, policy := render(Config{UploadURL: "upload"})
	for _, tag := range []string{"style", "script"} {
		found := regexp.MustCompile(`(?s)<`+tag+`[^>]*>(.*?)</`+tag+`>`).FindAllStringSubmatch(body, -1)
		if len(found) != 1 {
			t.Fatalf("%d %s elements, want 1", len(found), tag)
		}
		sum := sha256.Sum256([]byte(found[0][1]))
		if want := tag + "-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "';"; !strings.Contains(policy, want) {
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

func TestHint(t *testing.T) {
	narrowed := Config{MaxFileSize: 64 << 30}
	narrowed.Narrow(0, []string{"image/*", "application/pdf", "video/mp4"})
	narrowed.Narrow(20e6, []string{"image/png", "video/*"})
	narrowed.Narrow(30e6, []string{"*/*"})
	for want, cfg := range map[string]Config{
		"":                                       {},
		"Up to 2.5 MiB each.":                    {MaxFileSize: 5 << 19},
		"MP4 or PNG, up to 20 MB each.":          narrowed,
		"PDF, TAR.GZ or JPG.":                    {Extensions: []string{"pdf", "*.tar.gz", ".jpg", "PDF"}, Types: []string{"image/*"}},
		"Pictures, DOC or application/x-odd.":    {Types: []string{"image/*", "application/vnd.ms-word", "application/x-odd"}},
		"Videos only. Files are kept for 1 day.": {Types: []string{"video/*"}, ExpireAfter: 24 * time.Hour},
		"Files are kept for 90 minutes.":         {ExpireAfter: 90 * time.Minute},
	} {
		if got := cfg.Hint(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
