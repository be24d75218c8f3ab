package policytest

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sluice-gateway/sluice/app"
)

// limit is the size that the policies write as 30kB.
const limit = 30_000

var (
	small   = text("a.txt", 3000)
	atLimit = text("a.txt", limit)
	tooBig  = text("a.txt", limit+1)
	// farTooBig passes the limit within its first piece.
	farTooBig = text("a.txt", 4*limit)
	png       = file{name: "a.png", contentType: "image/png", data: append([]byte("\x89PNG\r\n\x1a\n"), small.data...)}
	// disguised is text that claims to be a picture.
	disguised = file{name: "a.png", contentType: "image/png", data: small.data}
)

const (
	ownerQuota = "chain: [quota: {owner: 30kB}, digest, store], "
	ask        = `auth: {ask: {url: "${APP}/ask", timeout: 1m}}`
)

func forwardWith(settings string) string {
	return `forward: {url: "${APP}/forward", secret: "${SECRET}", ` + settings + "}, "
}

var policies = slices.Concat(credentials, limits, quotas, rules, steps, expiry, forwarding, naming)

var credentials = []policy{
	{name: "no or wrong credentials", check: func(c *cell) {
		c.by(c.with("Authorization", "")).refuses(small, "401 unauthenticated")
		c.by(c.with("Authorization", "Bearer wrong")).refuses(small, "401 invalid_credentials")
		c.by(c.as(c.owner(), jwt.MapClaims{"exp": 1})).refuses(small, "401 token_expired")
	}},
	{name: "api key", check: func(c *cell) {
		r := c.by(c.with("Authorization", "", "X-Api-Key", apiKey(c.owner()))).stores(small)
		for _, url := range append(r.uploads, r.file) {
			for _, method := range []string{"GET", "DELETE"} {
				c.want(c.as("another", nil).tus().do(method, url), "404")
			}
		}
		c.serves(r.file, small.data)
	}},
	{name: "signed url", check: func(c *cell) {
		signed := func(route string) *cell {
			token, err := app.SignUpload(urlSecret, app.UploadGrant{Route: route, Owner: c.owner(), MaxSize: limit}, time.Hour)
			must(c.T, err)
			holder := c.with("Authorization", "")
			holder.query = "?token=" + token
			return c.by(holder)
		}
		signed("/other").refuses(small, "403 forbidden")
		holder := signed("/up")
		holder.refuses(tooBig, "413 file_too_large")
		r := holder.stores(atLimit)
		c.want(holder.do("DELETE", r.file+holder.query), "403 forbidden")
		holder.abandon(r)
		c.serves(r.file, atLimit.data)
	}},
	{name: "narrowing", check: func(c *cell) {
		c = c.by(c.as(c.owner(), jwt.MapClaims{"max_size": limit, "types": "image/*", "key_prefix": "in/box"}))
		c.refuses(file{name: "a.png", contentType: "image/png", data: slices.Concat(png.data, atLimit.data)}, "413 file_too_large")
		c.refuses(disguised, "415 type_not_allowed")
		if r := c.stores(png); !strings.HasSuffix(r.file, "/in/box/"+c.owner()+"/a.png") {
			c.Errorf("the file is at %s", r.file)
		}
	}},
	{name: "ask", route: ask, check: func(c *cell) {
		c = c.by(c.with("X-User", c.owner()))
		c.by(c.with("X-Ask", "401")).refuses(small, "401 unauthenticated")
		c.by(c.with("X-Ask", "403")).refuses(small, "403 forbidden")
		c.by(c.with("X-Ask", "500")).refuses(small, "503 auth_unavailable")
		c.refuses(tooBig, "413 file_too_large")
		c.stores(atLimit)
	}},
	{name: "ask is down for a moment", route: ask, needs: resumes, check: func(c *cell) {
		c = c.by(c.with("X-User", c.owner()))
		r := c.stores(small)
		want := "503"
		if strings.HasPrefix(c.way.name, "tus") {
			want = "423" // the only failure after which its clients ask again
		}
		c.want(r.again(c.with("X-Ask", "500")).answer, want)
		c.want(r.again(c.client).answer, accepted)
	}},
}

// bounds checks a limit on a file's size: to the byte, as it is passed, and before
// the body where the way declares a length.
func bounds(want string) func(*cell) {
	return func(c *cell) {
		if r := c.by(c.with("Expect", "100-continue")).refuses(farTooBig, want); r.taken > limit {
			c.Errorf("%d bytes were taken", r.taken)
		}
		if sent := c.sent.Load(); sent > 0 && c.way.can&declaresLength != 0 {
			c.Errorf("the client was asked for the body, and sent %d bytes", sent)
		}
		c.refuses(tooBig, want)
		c.stores(atLimit)
	}
}

// holding uploads a file that stops at the gate, and calls meanwhile before it goes on.
func (c *cell) holding(f file, meanwhile func()) result {
	c.Helper()
	gate, ended := c.app.gate(c.owner()), make(chan result, 1)
	go func() { ended <- c.try(f) }()
	select {
	case <-gate.reached:
	case r := <-ended:
		c.Fatalf("the upload ended early, with %v", r.answer)
	}
	func() {
		defer close(gate.open)
		meanwhile()
	}()
	return <-ended
}

func oneAtATime(want string) func(*cell) {
	return func(c *cell) {
		c.want(c.holding(text("wait.txt", 3000), func() { c.refuses(small, want) }).answer, accepted)
		c.stores(small)
	}
}

func withFields(count, size int) file {
	f := small
	f.fields = map[string]string{}
	for i := range count {
		f.fields[fmt.Sprint("f", i)] = strings.Repeat("x", size)
	}
	return f
}

var limits = []policy{
	{name: "none", check: func(c *cell) {
		c.stores(text("empty.txt", 0))
		c.stores(text("one.txt", 1))
		c.stores(text("large.txt", 600_000))
	}},
	{name: "max_file_size", route: "limits: {max_file_size: 30kB}", check: bounds("413 file_too_large")},
	{name: "max_request_size", route: "limits: {max_request_size: 30kB}", check: func(c *cell) {
		c.refuses(tooBig, "413 request_too_large")
		c.stores(small)
	}},
	{name: "max_files", route: "limits: {max_files: 1}", check: func(c *cell) { c.stores(small) }},
	{name: "max_fields", route: "limits: {max_fields: 5}", needs: carriesFields, check: func(c *cell) {
		c.refuses(withFields(6, 1), "413 too_many_fields")
		c.stores(withFields(3, 1))
	}},
	{name: "max_fields_size", route: "limits: {max_fields_size: 1kB}", needs: carriesFields, check: func(c *cell) {
		c.refuses(withFields(2, 600), "413 fields_too_large")
		c.stores(withFields(1, 600))
	}},
	{name: "rate", route: "limits: {rate: 3/24h}", check: func(c *cell) {
		for range 3 / c.way.starts {
			c.stores(small)
		}
		if r := c.refuses(small, "429 rate_limited"); r.header.Get("Retry-After") == "" {
			c.Error("there is no Retry-After")
		}
	}},
	{name: "max_uploads_per_client", route: "chain: [own, store], limits: {max_uploads_per_client: 1}", check: oneAtATime("429 too_many_uploads")},
	{name: "max_concurrent_uploads", top: "max_concurrent_uploads: 1", route: "chain: [own, store]", alone: true, check: oneAtATime("503 overloaded")},
	{name: "idle_timeout", top: "idle_timeout: 2s", check: func(c *cell) {
		f := atLimit
		f.pace = stall
		c.refuses(f, "408 idle_timeout")
	}},
	{name: "min_rate", top: "idle_timeout: 2s\nmin_rate: 1MB", check: func(c *cell) {
		f := atLimit
		f.pace = trickle
		c.refuses(f, "408 too_slow")
	}},
}

var quotas = []policy{
	{name: "quota.file", route: "chain: [quota: {file: 30kB}, store]", check: bounds("413 file_too_large")},
	{name: "quota.request", route: "chain: [quota: {request: 30kB}, store]", check: bounds("413 request_too_large")},
	{name: "quota.file after compress", route: "chain: [compress, quota: {file: 30kB}, store]", check: func(c *cell) {
		c.stores(file{name: "zeros", contentType: "text/plain", data: make([]byte, 4*limit)})
		c.refuses(farTooBig, "413 file_too_large")
	}},
	{name: "quota.owner", route: ownerQuota, check: func(c *cell) {
		c.abandon(c.refuses(tooBig, "413 quota_exceeded"))
		first := c.stores(text("a.txt", limit-3000))
		c.stores(small)
		c.abandon(c.refuses(text("a.txt", 1), "413 quota_exceeded"))
		c.want(c.do("DELETE", first.file), "204")
		c.want(c.do("DELETE", first.file), "404")
		c.abandon(c.refuses(text("a.txt", limit-2999), "413 quota_exceeded"))
		c.stores(text("a.txt", limit-3000))
	}},
	{name: "quota.owner counts bytes as sent", route: "chain: [quota: {owner: 30kB}, compress, store]", check: func(c *cell) {
		c.stores(atLimit)
		c.refuses(text("a.txt", 1), "413 quota_exceeded")
	}},
	{name: "a refused file holds no quota", route: ownerQuota + "validate: {file: {types: image/png}}", check: func(c *cell) {
		c.refuses(atLimit, invalid)
		c.stores(file{name: "a.png", contentType: "image/png", data: atLimit.data})
	}},
}

const invalid = "422 validation_failed"

func rule(text string, bad, good file) policy {
	return policy{name: text, route: "validate: {file: {" + text + "}}", check: func(c *cell) {
		c.refuses(bad, invalid)
		c.stores(good)
	}}
}

var rules = []policy{
	rule("extensions: png", small, png),
	rule("types: image/*", small, png),
	rule("min_size: 3kB", text("a.txt", 2999), small),
	rule("max_name_length: 5", text("ab.txt", 1), small),
	rule("required: true, max_files: 1", text("empty", 0), small),
	{name: "max_size", route: "validate: {'*': {max_size: 30kB}}", check: bounds(invalid)},
	{name: "allow_empty", route: "validate: {file: {allow_empty: true}}", check: func(c *cell) { c.stores(text("empty", 0)) }},
	{name: "min_files", route: "validate: {file: {min_files: 2}}", check: func(c *cell) { c.refuses(small, invalid) }},
	{name: "another field is required", route: "validate: {photo: {required: true}}", check: func(c *cell) {
		c.by(c.with("Expect", "100-continue")).refuses(small, invalid)
		if c.sent.Load() > 0 && c.way.can&declaresLength != 0 {
			c.Error("the client was asked for the body")
		}
	}},
	{name: "key with a field", key: "{owner}/{field:f0}", check: func(c *cell) {
		c.refuses(small, "422 missing_field")
		if c.way.can&carriesFields != 0 && !strings.HasSuffix(c.stores(withFields(1, 3)).file, "/xxx") {
			c.Error("the key lacks the field")
		}
	}},
	{name: "key that is taken", check: func(c *cell) {
		first := c.stores(small)
		c.stores(atLimit)
		c.serves(first.file, small.data)
	}},
	{name: "decomposed name", check: func(c *cell) {
		if r := c.stores(text("a\u0308.txt", 3)); !strings.HasSuffix(r.file, "/%C3%A4.txt") {
			c.Errorf("the file is at %s", r.file)
		}
	}},
	{name: "charset", route: forwardWith("") + "charset: shift_jis", check: func(c *cell) {
		if c.stores(text("\x97\x5c\x92\xe8\x95\x5c.pdf", 3)); c.told().Name != "予定表.pdf" {
			c.Errorf("the name is %q", c.told().Name)
		}
	}},
}

var steps = []policy{
	{name: "sniff.allow", route: "chain: [sniff: {allow: image/*}, store]", check: func(c *cell) {
		c.refuses(disguised, "415 type_not_allowed")
		r := c.stores(file{name: "a.txt", contentType: "text/plain", data: png.data})
		if got := c.do("HEAD", r.file).header.Get("Content-Type"); got != "image/png" {
			c.Errorf("the file is served as %s", got)
		}
	}},
	{name: "sniff.deny", route: "chain: [sniff: {deny: image/*}, store]", check: func(c *cell) {
		c.refuses(png, "415 type_not_allowed")
		c.stores(disguised)
	}},
	{name: "digest", route: forwardWith("") + "chain: [digest: {algorithms: [crc32c, sha256, md5]}, store]", check: func(c *cell) {
		c.stores(small)
		got := c.told()
		want := fmt.Sprintf("%08x %x %x", crc32.Checksum(small.data, crc32.MakeTable(crc32.Castagnoli)), sha256.Sum256(small.data), md5.Sum(small.data))
		if got.CRC32C+" "+got.SHA256+" "+got.MD5 != want {
			c.Errorf("got %+v, want %s", got.File, want)
		}
	}},
	{name: "declared digest", check: func(c *cell) {
		f := small
		f.corrupt = true
		if r := c.refuses(f, "400 digest_mismatch"); r.again(c.client).ok() {
			c.Error("the second try was accepted")
		}
		c.holds(0)
	}},
	{name: "compress", route: forwardWith("") + "chain: [digest, compress: {format: zstd}, store]", check: func(c *cell) {
		if c.stores(atLimit); c.told().Encoding != "zstd" || c.told().Size != limit {
			c.Errorf("got %+v", c.told().File)
		}
	}},
	{name: "clamav is down", route: `chain: [clamav: {address: "${NOBODY}"}, store]`, check: func(c *cell) {
		c.refuses(small, "503 scanner_unavailable")
	}},
	{name: "log, progress and chunk_size", route: "chain: [log, progress, store: {chunk_size: 512}]", check: func(c *cell) {
		c.by(c.with("X-Progress-ID", c.owner())).stores(small)
		eventually(c.T, "the upload is reported as done", func() bool {
			return bytes.Contains(c.do("GET", "/progress/"+c.owner()).body, []byte(`"done"`))
		})
	}},
	{name: "discard", route: forwardWith("") + "chain: [digest, discard]", check: func(c *cell) {
		c.want(c.try(small).answer, accepted)
		if c.holds(0); c.told().Size != 3000 || c.told().Key != "" {
			c.Errorf("got %+v", c.told().File)
		}
	}},
	{name: "own step", route: "chain: [own, store]", check: func(c *cell) {
		c.refuses(text("refuse.txt", 3000), "451 own_refusal")
		c.refuses(text("stop.txt", 3000), "422 upload_stopped")
		c.refuses(text("panic.txt", 3000), "500 internal_error")
		r := c.try(text("upper.txt", 3000))
		c.want(r.answer, accepted)
		c.serves(r.file, bytes.ToUpper(small.data))
	}},
}

// regainsQuota waits until the owner can store all of the quota again.
func (c *cell) regainsQuota() {
	c.Helper()
	eventually(c.T, "the quota is free", func() bool { return put(c.with("Expect", "100-continue"), atLimit, false).ok() })
}

var expiry = []policy{
	{name: "expire_after", route: ownerQuota + "expire_after: 1s", check: func(c *cell) {
		began := time.Now()
		r := c.try(atLimit)
		c.want(r.answer, accepted)
		eventually(c.T, "the file is a 404", func() bool { return c.do("HEAD", r.file).status == 404 })
		if lived := time.Since(began); lived < time.Second {
			c.Errorf("the file went after %v", lived)
		}
		if c.way.can&resumes != 0 {
			c.want(r.again(c.client).answer, "410")
		}
		eventually(c.T, "the file is removed", func() bool { return c.count() == 0 })
		c.regainsQuota()
	}},
	{name: "tus_expire_after", route: ownerQuota + "tus_expire_after: 1s", needs: resumes, check: func(c *cell) {
		f := atLimit
		f.corrupt = true // so it stays unfinished
		if c.try(f).ok() {
			c.Fatal("the upload was accepted")
		}
		c.regainsQuota()
	}},
	{name: "delete", route: ownerQuota, check: func(c *cell) {
		r := c.stores(atLimit)
		c.want(c.with("If-Match", `"another"`).do("DELETE", r.file), "412")
		c.want(c.do("DELETE", r.file), "204")
		c.holds(0)
		next := c.stores(atLimit) // under the same key
		if c.way.can&resumes != 0 {
			c.want(r.again(c.client).answer, "410")
		}
		c.abandon(r)
		c.want(c.do("DELETE", r.file), "404")
		c.serves(next.file, atLimit.data)
		c.refuses(text("a.txt", 1), "413 quota_exceeded")
	}},
}

// answering returns the cell whose application gives that answer.
func (c *cell) answering(answer string) *cell { return c.by(c.with("X-Answer", answer)) }

// passes checks an answer after which the same upload can succeed.
func passes(status string) func(*cell) {
	return func(c *cell) {
		r := c.answering(status).refuses(atLimit, status).again(c.client)
		c.want(r.answer, accepted)
		c.serves(r.file, atLimit.data)
		c.holds(1)
	}
}

// unknown checks that a file which the application may have recorded stays, and
// stays counted, whatever later attempts are answered.
func unknown(answer, want string) func(*cell) {
	return func(c *cell) {
		r := c.answering(answer).try(atLimit)
		c.want(r.answer, want)
		eventually(c.T, "the application is told", func() bool { return len(c.app.notices(c.owner())) > 0 })
		recorded := c.told().URL
		for _, later := range []string{"500", "401", "409", "409"} {
			c.serves(recorded, atLimit.data)
			if r = r.again(c.with("X-Answer", later)); r.ok() {
				c.Fatalf("after the answer %s, the client sees success", later)
			}
		}
		c.serves(recorded, atLimit.data)
		c.refuses(text("b.txt", 1), "413 quota_exceeded")
	}
}

var forwarding = []policy{
	{name: "forward accepted", top: "cors: {origins: '*'}", route: forwardWith("keep_host: true"), check: func(c *cell) {
		r := c.by(c.with("Cookie", "session=1", "Origin", "https://app.example")).stores(withFields(1, 3))
		got := c.told()
		if got.URL != r.file || got.Field != "file" || got.Name != "a.txt" || got.Size != 3000 || got.ContentType != "text/plain" ||
			got.header.Get("Cookie") != "session=1" || got.header.Get("X-Forwarded-Proto")+"://"+got.host != c.url ||
			c.way.can&carriesFields != 0 && got.fields.Get("f0") != "xxx" {
			c.Errorf("the application got %+v", got)
		}
		exposed := strings.Join(r.header.Values("Access-Control-Expose-Headers"), ",")
		if r.header.Get("X-Doc-Id") != "7" || !strings.Contains(exposed, "X-Doc-Id") {
			c.Errorf("a page cannot read X-Doc-Id in %v", r.header)
		}
		if c.way.can&resumes != 0 {
			c.want(r.again(c.client).answer, accepted)
			c.told()
		}
	}},
	{name: "forward refused", route: ownerQuota + forwardWith(""), check: func(c *cell) {
		if r := c.answering("422").refuses(atLimit, "422"); r.header.Get("X-Doc-Id") != "7" {
			c.Errorf("the application's headers are not in %v", r.header)
		}
		c.stores(atLimit)
	}},
	{name: "forward deletes the file before it answers", route: ownerQuota + forwardWith(""), check: func(c *cell) {
		r := c.answering("wait").holding(atLimit, func() { c.want(c.do("DELETE", c.told().URL), "204") })
		c.want(r.answer, accepted)
		c.holds(0)
		c.stores(atLimit)
	}},
	{name: "forward fails", route: ownerQuota + forwardWith(""), check: passes("500")},
	{name: "forward needs a fresh token", route: ownerQuota + forwardWith(""), check: passes("401")},
	{name: "forward never sent", route: ownerQuota + `forward: {url: "http://${NOBODY}", secret: "${SECRET}"}`, check: func(c *cell) {
		c.abandon(c.refuses(atLimit, "502 backend_unreachable"))
		c.refuses(atLimit, "502 backend_unreachable") // so the quota is free
	}},
	{name: "forward cut", route: ownerQuota + forwardWith(""), check: unknown("cut", "502 backend_failed")},
	{name: "forward late", route: ownerQuota + forwardWith("timeout: 2s"), check: unknown("late", "504 backend_timeout")},
	{name: "forward.redirect_means unset", route: ownerQuota + forwardWith(""), needs: resumes, check: unknown("302", "403 backend_redirected")},
	{name: "forward.redirect_means failure", route: ownerQuota + forwardWith("redirect_means: failure"), check: func(c *cell) {
		c.abandon(c.answering("302").refuses(atLimit, "403 backend_redirected"))
		c.stores(atLimit)
	}},
	{name: "forward.redirect_means success", route: forwardWith("redirect_means: success"), check: func(c *cell) {
		want := "302"
		if c.way.can&fixesAnswer != 0 {
			want = accepted // the protocol has no room for a redirect
		}
		r := c.answering("302").try(small)
		c.want(r.answer, want)
		c.serves(r.file, small.data)
	}},
	{name: "webhook", route: `webhook: {url: "${APP}/webhook", secret: "${SECRET}"}, validate: {file: {min_size: 3kB}}`, check: func(c *cell) {
		c.refuses(text("b.txt", 1), invalid)
		r := c.stores(withFields(1, 3))
		eventually(c.T, "the application is told", func() bool { return len(c.app.notices(c.owner())) > 0 })
		for _, got := range c.app.notices(c.owner()) {
			if got.URL != r.file || got.Size != 3000 || c.way.can&carriesFields != 0 && got.fields.Get("f0") != "xxx" {
				c.Errorf("the application got %+v", got)
			}
		}
	}},
}
