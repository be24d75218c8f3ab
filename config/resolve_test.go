package config

import (
	"testing"
	"time"
)

func TestDefaults(t *testing.T) {
	c, err := Default().Resolve()
	equal(t, err, nil)
	equal(t, c.Routes, []Route{{
		Path: "/upload", Tus: "/tus/", TusExpireAfter: Duration(24 * time.Hour), Auth: &Auth{}, Storage: "./data", Key: "{id}",
		Limits: Limits{MaxRequestSize: 64 << 30, MaxFileSize: 64 << 30, MaxFiles: 1000, MaxFields: 10_000, MaxFieldsSize: 5 << 19, MaxPartHeaderSize: 16 << 10},
		Chain:  []Step{{Name: "digest", Digest: DigestOptions{[]string{"crc32c"}}}, {Name: "store"}},
	}})
}

func TestResolveIsIdempotentAndLeavesItsReceiverAlone(t *testing.T) {
	text := sample(t)
	loaded, _ := load(t, text, Sources{Env: []string{aliceKey}})
	untouched, _ := load(t, text, Sources{Env: []string{aliceKey}})
	once, err := loaded.Resolve()
	equal(t, err, nil)
	equal(t, loaded, untouched)
	twice, err := once.Resolve()
	equal(t, err, nil)
	equal(t, twice, once)
}

func TestFileAndRequestLimits(t *testing.T) {
	const mib, gib = 1 << 20, 1 << 30
	sizes := func(file, request Size) Limits { return Limits{MaxFileSize: file, MaxRequestSize: request} }
	for _, c := range []struct{ top, route, want Limits }{
		{top: sizes(mib, 0), want: sizes(mib, 64*gib)},
		{top: sizes(100*gib, 0), want: sizes(100*gib, 100*gib+4*mib)},
		{top: sizes(64*gib, 0), want: sizes(64*gib, 64*gib+4*mib)},
		{top: sizes(mib, 0), route: sizes(100*gib, 0), want: sizes(100*gib, 100*gib+4*mib)},
		{top: sizes(0, 100*gib), want: sizes(100*gib, 100*gib)},
		{top: sizes(gib, 0), route: sizes(0, mib), want: sizes(mib, mib)},
		{top: sizes(1<<63-1, 0), want: sizes(1<<63-1, 1<<63-1)},
	} {
		resolved, err := Config{Limits: c.top, Routes: []Route{{Path: "/a", Limits: c.route}}}.Resolve()
		if err == nil {
			resolved, err = resolved.Resolve()
		}
		if err != nil {
			t.Fatal(err)
		}
		got := resolved.Routes[0].Limits
		equal(t, sizes(got.MaxFileSize, got.MaxRequestSize), c.want)
	}
}

func TestTusPaths(t *testing.T) {
	for text, want := range map[string]string{"r": "/r/", "/r": "/r/", "/r/s/": "/r/s/", "OFF": "off", "false": "off", "true": "/tus/", "/off": "/off/"} {
		equal(t, mustResolve(t, route+"  tus: "+text).Routes[0].Tus, want)
	}
	equal(t, mustResolve(t, route+"- path: /ab").Routes[1].Tus, "off")
}

func TestAddressesThatMayBeServed(t *testing.T) {
	for _, text := range []string{
		"listen: 127.0.0.2:1", "listen: '[::1]:1'", "listen: localhost:0",
		"listen: :80\nallow_anonymous: true",
		"listen: :80\nauth: {url_secret: " + goodSecret + "}",
		"listen: :80\nauth: {url_secret: " + goodSecret + "}\n" + route + "  auth:\n", // no value is not {}
		"listen: :80\n" + route + "  auth: {url_secret: " + goodSecret + "}",
	} {
		mustResolve(t, text)
	}
}

func TestConfigBuiltInGoIsChecked(t *testing.T) {
	c := Default()
	c.MinRate = -1
	c.Limits.Rate = Rate{Count: 5}
	c.Routes = []Route{{
		Path:     "/a",
		Validate: map[string]Rule{"f": {MaxFiles: -1}},
		Webhook:  &Target{URL: "http://app", Secret: goodSecret, Timeout: -1},
		Chain:    []Step{{Name: "quota", ChunkSize: -4, Quota: QuotaOptions{File: -1}}, {}},
	}}
	_, err := c.Resolve()
	contains(t, err, "min_rate: must not be negative", "limits.rate: needs a count and a period",
		"routes[0].validate.f.max_files: must not", "routes[0].webhook.timeout: must not",
		"chain[0].quota.chunk_size: must not", "chain[0].quota.file: must not", "chain[1]: needs a handler's name")
}

func TestNamesGetOneSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"GS://bucket/a/": "gs://bucket/a", "Azure://files": "azure://files", "s3": "s3", "azure/files": "azure/files", `C:\data`: `C:\data`,
	} {
		equal(t, mustResolve(t, "storage: "+text).Routes[0].Storage, want)
	}
	for text, want := range map[string]S3{
		"{kms_key: alias/Files}":                           {Encryption: "aws:kms", KMSKey: "alias/Files"},
		"{encryption: AWS:KMS:DSSE, kms_key: k}":           {Encryption: "aws:kms:dsse", KMSKey: "k"},
		"{encryption: aes256, storage_class: standard_ia}": {Encryption: "AES256", StorageClass: "STANDARD_IA"},
	} {
		equal(t, mustResolve(t, "s3: "+text).S3, want)
	}
	got := mustResolve(t, route+"  charset: SJIS\n  forward: {url: http://app, redirect_means: Success, secret: "+goodSecret+"}").Routes[0]
	equal(t, got.Charset, "shift_jis")
	equal(t, got.Forward.RedirectMeans, "success")
}

func TestServiceURLs(t *testing.T) {
	for _, text := range []string{
		"redis: unix:///run/redis.sock", "redis: rediss+sentinel://:pw@a:26379/1?master_name=m&addr=b:26379", "redis: redis+cluster://a:6379?addr=b:6379",
		"catalog: postgresql:///sluice?host=/run/postgresql", "catalog: postgres://u:pw@a:5432,b:5432/sluice",
	} {
		mustResolve(t, text)
	}
}
