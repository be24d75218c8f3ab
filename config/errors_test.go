package config

import (
	"strings"
	"testing"
)

// route is the first two lines of a file with one route.
const route = "routes:\n- path: /a\n"

func TestErrorsNameLineAndCause(t *testing.T) {
	const target = "{url: http://app/x, secret: " + goodSecret + "}"
	for _, c := range []struct{ text, want string }{
		{"page: true\nlisen: x", `c.yaml:2: unknown key "lisen"; did you mean "listen"?`},
		{"Listen: x", `c.yaml:1: unknown key "Listen"; did you mean "listen"?`},
		{"limits:\n  max-file-size: 1", `c.yaml:2: limits: unknown key "max-file-size"; did you mean "max_file_size"?`},
		{"max_file_size: 1", `it belongs under "limits"`},
		{"log:\n  zzz: 1", "the keys here are level, format"},
		{route + "  chain:\n  - sniff:\n      alow: [image/png]", `c.yaml:5: routes[0].chain[0].sniff: unknown key "alow"; did you mean "allow"?`},
		{route + "  chain:\n  - store: {chunksize: 4}", `did you mean "chunk_size"?`},
		{route + "  chain:\n  - sniff:\n    allow: [image/png]", "c.yaml:4: routes[0].chain[0]: a step names one handler"},
		{route + "  validate:\n    f: {requierd: true}", `c.yaml:4: routes[0].validate.f: unknown key "requierd"; did you mean "required"?`},
		{"page: true\n\npage: false", `c.yaml:3: key "page" is given twice; the first is on line 1`},
		{"listen: [a]", "c.yaml:1: listen: expected a single value, but found a list"},
		{route + "  key: {id}", "c.yaml:3: routes[0].key: expected a single value, but found keys with values; text that starts with { or [ needs quotes"},
		{"log: debug", "c.yaml:1: log: expected keys with values"},
		{"- a", "c.yaml:1: expected keys with values"},
		{"fsync: flase", `c.yaml:1: fsync: "flase" is neither true nor false`},
		{"limits: {max_files: many}", `"many" is not a whole number`},
		{"limits:\n  max_files: -1", `c.yaml:2: limits.max_files: "-1" is negative`},
		{"limits:\n  max_file_size: 1,5MB", `c.yaml:2: limits.max_file_size: "1,5MB" is ambiguous`},
		{"limits:\n  max_file_size: 0", "c.yaml:2: limits.max_file_size: cannot be empty, zero or off"},
		{"limits: {rate: 1/s}\n" + route + "  limits: {rate: off}", "c.yaml:4: routes[0].limits.rate: cannot be empty, zero or off"},
		{"limits:\n  max_request_size: 1MiB\n  max_file_size: 2MiB", "c.yaml:3: limits.max_file_size: 2 MiB is more than max_request_size, 1 MiB"},
		{"limits: {max_request_size: 1MiB}\n" + route + "  limits: {max_file_size: 2MiB}", "c.yaml:4: routes[0].limits.max_file_size: 2 MiB is more"},
		{"trusted_proxies:\n- 10.0.0.1\n-", "c.yaml:3: trusted_proxies[1]: the list has an empty item"},

		{"page: true\nstorage: caf\xe9", "c.yaml:2: the text is neither UTF-8 nor UTF-16"},
		{"\xff\xfea\x00:", "broken UTF-16"},
		{"log:\n\tlevel: info", "c.yaml:2: the line is indented with a tab"},
		{"log:\n\u00a0\u00a0level: info", "c.yaml:2: a no-break or other special space"},
		{"page: true\nlisten:\u00a0localhost:1\nfsync: true", "c.yaml:2: a no-break or other special space"},
		{"```yaml\npage: true\n```", "c.yaml:1: the line is a Markdown fence"},
		{"limits:\n  max_file_size:", "c.yaml:2: limits.max_file_size: has no value"},
		{route + "  chain:\n  - sniff:\n      allow:", "c.yaml:5: routes[0].chain[0].sniff.allow: has no value"},
		{"storage: “data”", "c.yaml:1: storage: the value is in typographic quotes"},
		{"cors:\n  origins: [*]", "c.yaml:2: text that starts with * needs quotes"},
		{route + "  validate:\n    *: {}", "c.yaml:4: text that starts with * needs quotes"},
		{"page: true\nauth: {url_secret: ${S}}", "c.yaml:2: inside [ ] or { }, a variable needs quotes"},
		{"page: true\n---\npage: false", "c.yaml:2: a second YAML document"},
		{route + "- path: /b\n  key: {owner}/{id}\npage: true", "c.yaml:4: text that starts with { or [ needs quotes"},
		{route + "  key: {id}{ext}", "c.yaml:3: text that starts with { or [ needs quotes"},
		{"log:\n  level: info\n  format: json\n  - x\npage: true", "c.yaml:4: invalid YAML"},
		{"page: true\nlisten: \"a\nfsync: true\n", "c.yaml:2: invalid YAML"},
		{"page: true\nlisten: a: b", "c.yaml:2: invalid YAML"},
		{"limits: &a {<<: *a}", "merged into itself"},
		{"auth:\n  url_secret: ${MISSING}", "c.yaml:2: auth.url_secret: the variable MISSING is not set"},
		{"storage: ${A:-b}", "${ starts a variable"},

		{"listen: 8080", `c.yaml:1: listen: "8080" is not HOST:PORT`},
		{"listen: localhost:70000", "not HOST:PORT"},
		{"admin_listen: 127.0.0.1:8080", "is the same as listen"},
		{"listen: :8080", "c.yaml:1: listen: :8080 is not a loopback address and the route /upload has no authentication"},
		{"listen: 0.0.0.0:80\nauth: {url_secret: " + goodSecret + "}\n" + route + "- {path: /b, auth: {}}", "the route /b has no authentication"},
		{"public_url: example.com", "c.yaml:1: public_url: must start with http://"},
		{"public_url: https://example.com/?a=b", "cannot have a user, a query"},
		{"tls: {cert_file: a}", "needs tls.key_file"},
		{"cors: {origins: https://a.example/page}", "without a path"},
		{"cors: {origins: '*', credentials: true}", "cannot go with credentials"},
		{"log: {level: loud}", `"loud" is not one of debug, info`},
		{"storage: gcs://bucket", "neither a directory nor s3://bucket/prefix, gs://"},
		{"storage: gs:bucket", "a bucket is written gs://bucket/prefix"},
		{"storage: azure://account.blob.core.windows.net/files", "needs a container's name"},
		{"catalog: host=db user=sluice", "c.yaml:1: catalog: is not a URL such as postgres://"},
		{"s3: {encryption: kms}", `"kms" is not one of AES256, aws:kms`},
		{"s3: {encryption: aes256, kms_key: alias/a}", "s3.kms_key: cannot go with"},
		{"s3: {storage_class: glacier}", "cannot be read until it is restored"},
		{"s3: {storage_class: standard ia}", "not the name of a class"},
		{route + "  charset: klingon", `c.yaml:3: routes[0].charset: "klingon" is not a charset`},
		{route + "  charset: utf-16", "no form is sent in utf-16"},
		{route + "  forward: {url: http://app, redirect_means: /done, secret: " + goodSecret + "}", `"/done" is not one of success, failure`},
		{route + "  webhook: {url: http://app, keep_host: true, secret: " + goodSecret + "}", "for forward only"},
		{"auth: {jwt: {jwks_url: http://id, owner_claim: exp}}", "owner_claim: exp has another meaning"},
		{"storage: s3://", "needs a bucket's name"},
		{"storage: ~/data", "~ is not expanded"},
		{"dir_mode: 644", "must let the owner read, write and enter"},
		{"redis: localhost:6379", "c.yaml:1: redis: is not a URL"},
		{"s3: {part_size: 1MiB}", "not between 5 MiB and 5 GiB"},
		{"s3: {memory: 256}", "256 B is less than 1 MiB"},
		{"chunk_size: 1001", "c.yaml:1: chunk_size: 1001 B is not a multiple of 4"},
		{route + "  chain:\n  - store: {chunk_size: 3GiB}", "c.yaml:4: routes[0].chain[0].store.chunk_size: 3 GiB is not"},

		{"auth:\n  url_secret: short", "c.yaml:2: auth.url_secret: needs at least 32 characters"},
		{"auth:\n  api_keys:\n  - key: " + goodSecret, "c.yaml:3: auth.api_keys[0].owner: must name"},
		{"auth: {api_keys: [{key: " + goodSecret + ", owner: a}, {key: " + goodSecret + ", owner: b}]}", "the same as that of api_keys[0]"},
		{"auth:\n  jwt: {issuer: me}", "c.yaml:2: auth.jwt: needs exactly one of"},
		{"auth: {url_secret: " + goodSecret + ", jwt: {secret: " + goodSecret + "}}", "must differ from jwt.secret"},
		{"auth:\n  url_secret: ''", "c.yaml:2: auth.url_secret: is empty, which would let everyone in"},
		{route + "  auth: {api_keys: []}", "c.yaml:3: routes[0].auth.api_keys: is empty"},
		{route + "  auth:\n    jwt:", "c.yaml:4: routes[0].auth.jwt: has no value"},
		{"auth:\n  ask: {timeout: 1s}", "c.yaml:2: auth.ask.url: is required"},

		{"routes:\n- key: a", "c.yaml:2: routes[0].path: needs a path"},
		{"routes:\n- path: /:id", "not a plain path"},
		{"routes:\n- path: /a/../b", "not a plain path"},
		{"routes:\n- path: /Files/x", "c.yaml:2: routes[0].path: /Files/x clashes with /files, which is reserved"},
		{"routes:\n- path: /healthz", "reserved"},
		{"routes:\n- path: /readyz", "reserved"},
		{"routes:\n- path: /openapi.yaml", "reserved"},
		{route + "  tus: /progress", "c.yaml:3: routes[0].tus: /progress/ clashes with /progress"},
		{route + "- path: /a/", "c.yaml:3: routes[1].path: /a clashes with /a, the path of routes[0]"},
		{route + "- path: /a/b", "clashes with /a"},
		{route + "- path: /tus", "where routes[0] takes tus uploads"},
		{route + "  forward: " + target + "\n  webhook: " + target, "c.yaml:4: routes[0].webhook: cannot go with forward"},
		{route + "  forward: {url: http://app}", "c.yaml:3: routes[0].forward.secret: needs at least 16"},
		{route + "  redirect: //other.example", "must start with http://"},
		{route + "  validate: {f: {min_size: 2, max_size: 1}}", "is more than max_size"},
		{route + "  validate: {f: {types: png}}", `"png" is not a media type`},

		{route + "  chain:\n  - store\n  - sniff", "c.yaml:5: routes[0].chain[1]: sniff comes after store, which keeps the bytes"},
		{route + "  chain: [discard, mine]", "mine comes after discard"},
		{route + "  chain: [mine, digest]", "c.yaml:3: routes[0].chain: no handler keeps the bytes"},
		{route + "  chain: [compress, sniff, store]", "sniff comes after compress, so it would see compressed bytes"},
		{route + "  chain: [compress, log, clamav, store]", "clamav comes after compress"},
		{route + "  chain: compress, digest, store", "digest comes after compress"},
		{route + "  chain: [compress, quota: {owner: 1MB}, store]", "an owner is charged for files as they were sent"},
		{route + "  chain: [compress, compress, store]", "compress comes twice"},
		{route + "  chain:\n  - quota: {owner: 1GB}\n  - store", "c.yaml:4: routes[0].chain[0].quota.owner: the route is anonymous"},
		{route + "  chain: [quota, store]", "bounds nothing"},
		{route + "  chain: [digest: {algorithms: sha1}, store]", `"sha1" is not one of crc32c, sha256, md5`},
		{route + "  chain: [compress: {level: 12}, store]", "from 1 to 9"},
		{route + "  chain: [clamav: {address: clamd}, store]", "HOST:PORT"},
	} {
		if _, err := resolve(t, c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngives %v\nwant  %s", c.text, err, c.want)
		}
	}
}

func TestEveryProblemIsReportedOnce(t *testing.T) {
	_, err := resolve(t, "listen: x\nlog: {level: x}\nstorage: ftp://x\nauth: {url_secret: x}\n"+route+"- path: /b")
	contains(t, err, "c.yaml:1:", "c.yaml:2:", "c.yaml:3:", "c.yaml:4:")
	equal(t, strings.Count(err.Error(), "\n"), 3)
}

func TestErrorsHoldNoSecret(t *testing.T) {
	for _, text := range []string{
		"auth: {url_secret: hunter2}",
		"auth: {url_secret: [hunter2]}",
		"auth: {url_secret:hunter2}",
		"auth: {url_secret=hunter2}",
		"auth:\n  url_secret:hunter2",
		"auth:\n  url_secret: *hunter2",
		"auth:\n  url_secret: &hunter2",
		"auth:\n  url_secret: !hunter2",
		"auth:\n  url_secret: #hunter2",
		"auth:\n  url_secret: hunter2${",
		"auth: {api_keys: [hunter2hunter2hunter2]}",
		"auth: {api_keys: [hunter2hunter2hunter2: alice]}",
		"auth: {api_keys: {key: hunter2 hunter2 hunter2, owner: a}}",
		"auth: {jwt: hunter2}",
		"auth: {ask: {url: 'http://u:hunter2@host:port'}}",
		"redis: redis://:hunter2%@host",
		"catalog: postgres://u:hunter2%@host",
		"storage: s3://key:hunter2@bucket",
	} {
		if _, err := resolve(t, text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngives %v", text, err)
		}
	}
}
