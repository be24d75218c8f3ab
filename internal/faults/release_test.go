//go:build services

package faults

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/internal/testenv"
)

// Each release stores things and is killed. Today's program then opens them, with the
// same settings.
func TestUpgrade(t *testing.T) {
	for commit, release := range testenv.Releases(t) {
		t.Run(commit+"/disk", func(t *testing.T) { upgrade(t, release) })
		t.Run(commit+"/S3", func(t *testing.T) { upgrade(t, release, inBucket(testenv.StartS3(t))...) })
		t.Run(commit+"/disk under load", func(t *testing.T) {
			for range times(1, 10) {
				n := newNode(t, killYAML)
				upgradeUnderLoad(n, release, n.inventory, func() { killHalfWay(t, n.command, n.dir, func() {}) })
			}
		})
		t.Run(commit+"/S3 under load", func(t *testing.T) {
			s3 := testenv.StartS3(t)
			n := newNode(t, killYAML, inBucket(s3)...)
			upgradeUnderLoad(n, release, func() ([]string, []string) { return inventoryOf(t, openBucket(t, s3))() }, func() {})
		})
	}
}

func upgradeUnderLoad(n *node, release string, inventory func() (keys, uploads []string), between func()) {
	l, random := newLedger(n, inventory)
	n.release = release
	n.start()
	l.killUnderLoad(random, 60+random.IntN(60))
	n.release = ""
	between()
	n.start().run("fsck")
	l.close(random)
	n.Kill()
}

const releasedYAML = owners + `s3: {part_size: 5MiB}
routes:
  - {path: /upload, chain: [quota: {owner: %[1]d}, digest: {algorithms: [crc32c, sha256]}, store]}
  - {path: /named, key: "{owner}/{name}", expire_after: 7d, chain: [quota: {owner: %[1]d}, sniff, store]}
  - {path: /packed, chain: [quota: {owner: %[1]d}, digest, compress, store]}
  - {path: /hooked, tus: /hooked-tus/, chain: [quota: {owner: %[1]d}, digest, store], webhook: {url: %[2]q, secret: %[3]s}}
`

// receiver takes webhooks once it is open.
type receiver struct {
	mu     sync.Mutex
	open   bool
	events map[string]manifest.Event // by the name of the first file
}

func (h *receiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if event, err := manifest.VerifyWebhook(r, signingSecret); err != nil || !h.open {
		w.WriteHeader(http.StatusServiceUnavailable)
	} else {
		h.events[event.Files[0].Name] = *event
	}
}

// described is what a client can learn of a stored file.
func (n *node) described(url string) map[string]string {
	r := n.do("GET", url, "", as("ann")).want(200)
	all := map[string]string{"content": r.text}
	for _, name := range []string{"Content-Type", "Content-Disposition", "ETag", "Last-Modified"} {
		all[name] = r.Header.Get(name)
	}
	return all
}

func upgrade(t *testing.T, release string, env ...string) {
	hooks := &receiver{events: map[string]manifest.Event{}}
	application := httptest.NewServer(hooks)
	defer application.Close()
	n := newNode(t, fmt.Sprintf(releasedYAML, quota, application.URL, signingSecret), env...).withAdmin()
	n.release = release
	n.start()

	used, answers, before := 0, map[string]map[string]any{}, map[string]map[string]string{}
	for _, route := range []string{"/upload", "/named", "/named", "/packed", "/hooked"} {
		contents, form := []string{"", strings.Repeat("text ", 2000), noise(route, 6<<20)}, fieldPart("title", "hello")
		for i, name := range []string{"empty", "履歴書 1.txt", "large.bin"} {
			form, used = form+filePart(name, contents[i]), used+len(contents[i])
		}
		r := n.do("POST", route, form+formEnd, formType, as("ann"))
		var answer struct{ Files []map[string]any }
		must(t, json.Unmarshal([]byte(r.text), &answer))
		for i, file := range r.files() {
			if answers[file.URL], before[file.URL] = answer.Files[i], n.described(file.URL); before[file.URL]["content"] != contents[i] {
				t.Fatalf("the release has not stored %s", file.URL)
			}
		}
	}
	deleted := n.do("PUT", "/named/deleted", "deleted", as("ann")).files()[0].URL
	n.do("DELETE", deleted, "", as("ann")).want(204)

	content, offsets := noise("resumed", 7<<20), map[string]int{}
	for _, offset := range []int{0, 1000, 6 << 20, len(content)} {
		url := n.do("POST", "/tus/", content[:offset], as("ann"), tusOn, tusType, fmt.Sprint("Upload-Length: ", len(content))).want(201).Header.Get("Location")
		offsets[url], used = offset, used+len(content)
	}
	deferred := n.do("POST", "/hooked-tus/", "begun ", as("ann"), tusOn, tusType, "Upload-Defer-Length: 1",
		"Upload-Metadata: filename "+encode("deferred.txt")).want(201).Header.Get("Location")
	part := n.do("POST", "/tus/", "part", as("ann"), tusOn, tusType, "Upload-Length: 4", "Upload-Concat: partial").want(201).Header.Get("Location")
	halves := n.sendHalves(content[:200_000])
	used += len("begun ") + len("part") + 200_000

	n.Kill()
	hooks.mu.Lock()
	hooks.open = true
	hooks.mu.Unlock()
	n.release = ""
	n.start().wantUsed("ann", used)
	n.wantUsed("bob", 0)

	var list struct{ Files []map[string]any }
	must(t, json.Unmarshal([]byte(n.do("GET", "/files", "", as("ann")).want(200).text), &list))
	if len(list.Files) != len(answers)+1 { // and the finished tus upload
		t.Errorf("%d files are listed, want %d", len(list.Files), len(answers)+1)
	}
	for _, listed := range list.Files {
		for name, want := range answers[listed["url"].(string)] {
			if name != "field" && listed[name] != want {
				t.Errorf("%s has the %s %v, and had %v", listed["url"], name, listed[name], want)
			}
		}
		if _, expires := listed["expires"]; expires != (listed["route"] == "/named") {
			t.Errorf("the expiry of %v has changed", listed)
		}
	}
	for url, want := range before {
		if got := n.described(url); !maps.Equal(got, want) {
			t.Errorf("%s is served as %.60q, and was as %.60q", url, got, want)
		}
		n.do("GET", url, "", as("bob")).want(404)
	}
	n.do("GET", deleted, "", as("ann")).want(404)

	for url, offset := range offsets {
		if got := n.do("HEAD", url, "", as("ann"), tusOn).want(200).number("Upload-Offset"); got != offset {
			t.Errorf("an upload is at %d, and was at %d", got, offset)
		}
		n.resume(url, content)
	}
	n.resume(halves[2].url, content[:200_000])
	n.collect(n.do("POST", "/tus/", "", as("ann"), tusOn, "Upload-Concat: final;"+part).want(201).Header.Get("Location"), "part")
	n.do("PATCH", deferred, "before", as("ann"), tusOn, tusType, "Upload-Offset: 6", "Upload-Length: 12").want(204)

	n.await(func() string {
		hooks.mu.Lock()
		defer hooks.mu.Unlock()
		if len(hooks.events) < 2 {
			return fmt.Sprint("the application has only got ", hooks.events)
		}
		return ""
	})
	application.Close()
	waited := hooks.events["empty"]
	if waited.Owner != "ann" || waited.Route != "/hooked" || waited.Fields.Get("title") != "hello" || len(waited.Files) != 3 {
		t.Errorf("the webhook that waited is %+v", waited)
	}
	for _, file := range waited.Files {
		if answers[file.URL]["crc32c"] != file.CRC32C {
			t.Errorf("the webhook tells of %+v", file)
		}
	}
	if file := hooks.events["deferred.txt"].Files[0]; file.ID != path.Base(deferred) {
		t.Errorf("the webhook of a resumed upload tells of %+v", file)
	}
	n.collect(deferred, "begun before")
	n.run("fsck")
	for url, file := range before {
		n.collect(url, file["content"])
	}
	n.wantUsed("ann", 0)
}
