package app

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
	"github.com/sluice-gateway/sluice/upload/storage"
)

type listing struct {
	Files []struct {
		manifest.File
		Route   string
		Created time.Time
	}
	Next  string
	Usage struct {
		Files, Bytes int64
		Quotas       []struct {
			Route       string
			Used, Limit int64
		}
	}
}

func (s *server) list(path string, headers ...string) (l listing) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.get(path, headers...).want(200).has("Cache-Control: private, no-store").Text), &l); err != nil {
		s.t.Fatal(err)
	}
	return l
}

// listed follows a list to its end, and returns the names.
func (s *server) listed(path string, headers ...string) string {
	s.t.Helper()
	var names []string
	for path != "" {
		page := s.list(path, headers...)
		if len(page.Files) == 0 && names != nil {
			s.t.Errorf("%s is an empty page", path)
		}
		for _, f := range page.Files {
			names = append(names, f.Name)
		}
		path = page.Next
	}
	return strings.Join(names, " ")
}

func plant(t *testing.T, store storage.Storage, infos ...storage.Info) {
	t.Helper()
	entries := make([]*storage.Entry, len(infos))
	for i, info := range infos {
		w, err := store.Create(t.Context(), storage.Hint{})
		if err != nil {
			t.Fatal(err)
		}
		w.Write([]byte("x"))
		entries[i] = &storage.Entry{Writer: w, Info: info}
	}
	if err := store.Commit(t.Context(), entries...); err != nil {
		t.Fatal(err)
	}
}

func TestListDescribesFilesAsTheirUploadDid(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /upload, key: 'in/{name}', chain: [{quota: {owner: 1MB}}, digest, compress, store]}]")
	if got := s.get("/files", as(annKey)).want(200).Text; !strings.HasPrefix(got, `{"files":[],"usage":`) {
		t.Errorf("the empty list is %s", got)
	}
	want := s.put("/upload/é%20b.txt", strings.Repeat("a", 5000), as(annKey), "Content-Type: text/plain; charset=utf-8").created().Files[0]
	s.put("/upload/bob.txt", "x", as(bobKey)).created()
	l := s.list("/files", as(annKey))
	if want.Field = ""; len(l.Files) != 1 || l.Files[0].File != want || l.Files[0].Route != "/upload" || time.Since(l.Files[0].Created).Abs() > time.Hour {
		t.Errorf("got %+v\nwant %+v", l.Files, want)
	}
	if got := fmt.Sprint(l.Usage); got != "{1 5000 [{/upload 5000 1000000}]}" {
		t.Errorf("the usage is %s", got)
	}
	s.do("DELETE", want.URL, nil, as(annKey)).want(204)
	if l = s.list("/files", as(annKey)); len(l.Files) != 0 || fmt.Sprint(l.Usage) != "{0 0 [{/upload 0 1000000}]}" {
		t.Errorf("after a delete: %+v", l)
	}
	for _, query := range []string{"limit=0", "limit=many", "after=x", "since=yesterday", "before=1", "route=%zz"} {
		s.get("/files?"+query, as(annKey)).refused(400, "invalid_query")
	}
}

// One store has a catalog and the other has none. Many files share an instant.
func TestListMergesStoresPageByPage(t *testing.T) {
	s := start(t, twoOwners+"routes: [{path: /a}, {path: /b}, {path: /c, storage: '"+t.TempDir()+"'}, {path: /d, storage: '"+t.TempDir()+"'}]",
		Options{Storage: struct{ storage.Storage }{openDisk(t)}})
	random, epoch := rand.New(rand.NewPCG(1, 2)), time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	var anns []storage.Info
	for _, r := range s.current.Load().node.Routes {
		var infos []storage.Info
		for range 25 {
			id := fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64())
			info := storage.Info{
				ID: id, Key: id, Name: id[:6], Owner: []string{"ann", "ann", "bob"}[random.IntN(3)],
				Route: []string{r.Path, r.Path, "/removed", ""}[random.IntN(4)], Created: epoch.Add(time.Duration(random.IntN(8)) * time.Hour),
			}
			if random.IntN(8) == 0 {
				info.Expires = epoch
			} else if info.Owner == "ann" {
				anns = append(anns, info)
			}
			infos = append(infos, info)
		}
		plant(t, r.Store.Storage, append(infos, storage.Info{Key: ".record" + r.Path, ID: storage.NewID(), Owner: "ann", Route: r.Path})...)
	}
	slices.SortFunc(anns, func(a, b storage.Info) int {
		return strings.Compare(b.Created.String()+b.Key, a.Created.String()+a.Key)
	})
	for query, selects := range map[string]func(storage.Info) bool{
		"":               func(storage.Info) bool { return true },
		"route=/b":       func(f storage.Info) bool { return f.Route == "/b" },
		"route=/c":       func(f storage.Info) bool { return f.Route == "/c" },
		"route=/removed": func(f storage.Info) bool { return f.Route == "/removed" },
		"route=/never":   func(storage.Info) bool { return false },
		"since=2026-03-01T03:00:00+01:00&before=2026-03-01T05:00:00Z": func(f storage.Info) bool { return f.Created.Hour() >= 2 && f.Created.Hour() < 5 },
	} {
		var want []string
		for _, f := range anns {
			if selects(f) {
				want = append(want, f.Name)
			}
		}
		for _, limit := range []int{1, 7, max(len(want), 1), 5000} {
			if got := s.listed(fmt.Sprintf("/files?limit=%d&%s", limit, query), as(annKey)); got != strings.Join(want, " ") {
				t.Errorf("%q, %d at a time:\ngot  %s\nwant %s", query, limit, got, want)
			}
		}
	}
}

func TestListShowsOnlyWhatTheCredentialsCanDownload(t *testing.T) {
	var down atomic.Bool
	application := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case down.Load():
			w.WriteHeader(500)
		case r.Header.Get("User") == "":
			w.WriteHeader(401)
		case r.Header.Get("Sluice-Route") == "/inbox" && r.Header.Get("Sluice-Action") == "download":
			w.WriteHeader(403)
		default:
			w.Header().Set("Sluice-Owner", r.Header.Get("User"))
		}
	}))
	defer application.Close()
	const otherAnn = "another-anns-key-0123456789"
	s := start(t, twoOwners+strings.ReplaceAll(`routes:
  - {path: /upload}
  - {path: /other, auth: {api_keys: [{key: `+otherAnn+`, owner: ann}]}, download: {public: true}}
  - {path: /open, auth: {}}
  - {path: /site, auth: {ask: {url: 'URL', timeout: 1m}}}
  - {path: /inbox, auth: {ask: {url: 'URL', timeout: 1m}}}`, "URL", application.URL))
	file := s.put("/upload/own", "x", as(annKey)).created().Files[0]
	s.put("/other/other", "x", as(otherAnn)).created()
	s.put("/open/open", "x", as(annKey)).created()
	s.put("/site/site", "x", "User: ann").created()
	s.put("/inbox/inbox", "x", "User: ann").created()
	for want, headers := range map[string][]string{
		"own": {as(annKey)}, "other": {as(otherAnn)}, "site": {"User: ann"}, "": {as(bobKey)}, "site own": {as(annKey), "User: ann"},
	} {
		if got, usage := s.listed("/files", headers...), s.list("/files", headers...).Usage; got != want || int(usage.Files) != len(strings.Fields(want)) {
			t.Errorf("%q sees %q, and the usage %v", headers, got, usage)
		}
	}
	if got := s.listed("/files?route=/open", as(annKey)); got != "" {
		t.Errorf("an anonymous route lists %q", got)
	}
	s.get("/files").refused(401, "unauthenticated")
	s.get("/files?route=/open").want(401)
	s.get("/files?route=/other", as(annKey)).want(401)
	s.get("/files?route=/inbox", "User: ann").want(403)
	uploads, _ := SignUpload(secret, UploadGrant{Route: "/upload", Owner: "ann"}, time.Hour)
	downloads, _ := SignDownload(secret, file.ID, time.Hour)
	s.get("/files?token=" + uploads).want(403)
	s.get("/files?token=" + downloads).want(403)

	down.Store(true)
	s.get("/files", as(annKey)).want(503)
	s.get("/files?route=/upload", as(annKey)).want(200)
	start(t, "").get("/files").want(404)
}

// countingCatalog counts the files that a list looks at.
type countingCatalog struct {
	*storage.Disk
	seen atomic.Int64
}

func (c *countingCatalog) count(files iter.Seq2[storage.Info, error]) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		files(func(info storage.Info, err error) bool { c.seen.Add(1); return yield(info, err) })
	}
}

func (c *countingCatalog) Files(ctx context.Context, q storage.Query) iter.Seq2[storage.Info, error] {
	return c.count(c.Disk.Files(ctx, q))
}

func (c *countingCatalog) List(ctx context.Context, dir string) iter.Seq2[storage.Info, error] {
	return c.count(c.Disk.List(ctx, dir))
}

func TestListReadsAPageAndNoMore(t *testing.T) {
	store := &countingCatalog{Disk: openDisk(t)}
	s := start(t, twoOwners+"routes: [{path: /upload, tus: off}, {path: /other, auth: {url_secret: "+secret+"}}]", Options{Storage: store})
	for _, route := range []string{"/upload", "/other"} { // the newest are those that she may not see
		infos := make([]storage.Info, 100)
		for i := range infos {
			id := storage.NewID()
			infos[i] = storage.Info{ID: id, Key: id, Owner: "ann", Route: route}
		}
		plant(t, store, infos...)
	}
	second := s.list(s.list("/files?limit=5", as(annKey)).Next, as(annKey))
	if seen := store.seen.Load(); seen != 12 || len(second.Files) != 5 || second.Usage.Files != 100 {
		t.Errorf("two pages of 5 looked at %d files, and gave %+v", seen, second)
	}
}
