package policytest

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

var (
	seed    = flag.Uint64("seed", 1, "what the workers of the model test do")
	actions = flag.Int("actions", 100, "how many things each of them does, at least")
)

// Three routes share one storage, its keys and the owners' quotas.
const (
	modelQuota = 40_000
	briefLife  = 200 * time.Millisecond
	// modelTime lets a sweep of expired files run amid the workers.
	modelTime   = 1500 * time.Millisecond
	modelConfig = `
auth: {jwt: {secret: "${SECRET}"}}
x-route: &route {key: "{name}", pieces: join, chain: [quota: {owner: 40kB}, digest, store]}
routes:
  - {<<: *route, path: /kept, tus: /kept-tus}
  - {<<: *route, path: /brief, tus: /brief-tus, expire_after: 200ms}
  - {<<: *route, path: /told, tus: /told-tus, forward: {url: "${APP}/forward", secret: "${SECRET}"}}
`
)

// modelWays can give up their uploads, so that the quota can be checked to the byte.
var modelWays = slices.DeleteFunc(slices.Clone(ways), func(w way) bool { return w.can&onlyExpires != 0 })

var owners = []string{"ann", "bob"}

// The seed fixes each worker's choices, but not how the workers interleave, so the
// model says only what must hold in any order.
func TestUploadsDeletesAndExpiryAtOnce(t *testing.T) {
	onEveryFront(t, func(t *testing.T, f front) {
		f.openStorage = openSlowDisk
		m := &model{T: t, gateway: start(t, f, modelConfig), byURL: map[string]*kept{}}
		m.app.watch(func(n notice) {
			id, _ := strconv.Atoi(n.header.Get("X-Upload"))
			m.promise(id, n.URL)
		})
		var workers sync.WaitGroup
		began := time.Now()
		for worker := range uint64(6) {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(*seed, worker))
				for i := 0; (i < *actions || time.Since(began) < modelTime) && !t.Failed(); i++ {
					m.act(random)
				}
			})
		}
		if workers.Wait(); !t.Failed() {
			m.audit()
		}
	})
}

// slowDisk holds back some deletes, so that a key often changes hands between the
// decision to delete a file and the act.
type slowDisk struct {
	*storage.Disk
	deletes atomic.Int64
}

func openSlowDisk(t *testing.T, dir string) storage.Storage {
	disk, err := storage.OpenDisk(dir, storage.DiskOptions{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, disk.Close()) })
	return &slowDisk{Disk: disk}
}

func (d *slowDisk) pause() {
	if d.deletes.Add(1)%3 == 0 {
		time.Sleep(100 * time.Millisecond)
	}
}

func (d *slowDisk) Delete(ctx context.Context, key string) error {
	d.pause()
	return d.Disk.Delete(ctx, key)
}

func (d *slowDisk) Remove(ctx context.Context, key, id string) error {
	d.pause()
	return d.Disk.Remove(ctx, key, id)
}

// model is what the gateway has promised.
type model struct {
	*testing.T
	*gateway

	mu      sync.Mutex // also of what the lists point to
	uploads []*attempt
	files   []*kept
	byURL   map[string]*kept
}

// attempt is an upload that a client began.
type attempt struct {
	id     int
	owner  string
	way    way
	client client
	file   file
	began  time.Time

	last     result
	accepted bool
	givenUp  bool // a DELETE of the upload has begun
}

// kept is a file that was acknowledged, or that the application has recorded.
type kept struct {
	*attempt
	url string
	// deleting is set before a DELETE is sent, and gone once it has been answered.
	// It is final unless the upload was undecided, and so may publish the file again.
	deleting, gone, final bool
}

func (k *kept) key() string { return path.Base(k.url) }

func (k *kept) mayBeGone() bool {
	return k.deleting || k.givenUp || k.client.route == "/brief" && time.Since(k.began) >= briefLife
}

func (m *model) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func pick[T any](random *rand.Rand, list ...T) T { return list[random.IntN(len(list))] }

func (m *model) act(random *rand.Rand) {
	// All choices are drawn first, so that none depends on an answer.
	action, which := random.IntN(12), random.IntN(1<<20)
	answer := pick(random, "201", "201", "201", "cut", "cut", "401", "409", "500")
	next := &attempt{owner: pick(random, owners...), way: pick(random, modelWays...), file: text(pick(random, "a", "b", "c"), 100+random.IntN(4000))}
	next.client = m.client(pick(random, "/kept", "/kept", "/brief", "/told", "/told"), next.owner)

	var file *kept
	var recent *attempt
	m.locked(func() {
		if live := slices.DeleteFunc(slices.Clone(m.files), func(k *kept) bool { return k.gone }); len(live) > 0 {
			file = live[which/2%len(live)]
			// Every other time it is one that holds a name's own key, which the next upload can then take.
			if i := slices.IndexFunc(live, func(k *kept) bool { return k.key() == next.file.name }); i >= 0 && which%2 == 0 {
				file = live[i]
			}
			recent = m.uploads[len(m.uploads)-1-which%min(len(m.uploads), 8)]
		}
	})
	switch {
	case file == nil || action < 5:
		m.upload(next, answer)
	case action < 7:
		m.retry(recent, answer)
	case action < 8:
		m.giveUp(recent)
	case action < 9:
		m.check(file)
	case action < 10:
		m.delete(file)
	default: // a file is deleted in both ways while a new one takes its name
		next.file.name = file.file.name
		m.check(file)
		var race sync.WaitGroup
		race.Go(func() { m.giveUp(file.attempt) })
		race.Go(func() { m.retry(file.attempt, answer) })
		m.delete(file)
		m.upload(next, answer)
		race.Wait()
		m.check(file)
	}
}

func (m *model) upload(a *attempt, answer string) {
	m.locked(func() {
		a.id, a.began = len(m.uploads), time.Now()
		a.client = a.client.with("X-Upload", strconv.Itoa(a.id))
		copy(a.file.data, fmt.Sprint(a.id, " ")) // no two files are alike
		m.uploads = append(m.uploads, a)
	})
	m.ended(a, answer, a.way.upload(a.client.with("X-Answer", answer), a.file))
}

func (m *model) retry(a *attempt, answer string) {
	var last result
	if m.locked(func() { last = a.last }); len(last.uploads) > 0 {
		m.ended(a, answer, last.again(a.client.with("X-Answer", answer)))
	}
}

func (m *model) ended(a *attempt, answer string, r result) {
	if r.ok() {
		m.promise(a.id, r.file)
	} else if told := a.client.route == "/told"; !slices.Contains([]int{404, 409, 410, 413, 423}, r.status) &&
		(!told || fmt.Sprint(r.status) != strings.Replace(answer, "cut", "502", 1)) {
		m.Errorf("%s to %s: %v: %s", a.way.name, a.client.route, r.answer, r.body)
	}
	m.locked(func() { a.last, a.accepted = r, a.accepted || r.ok() })
}

func (m *model) promise(id int, url string) {
	m.locked(func() {
		if m.byURL[url] == nil {
			m.byURL[url] = &kept{attempt: m.uploads[id], url: url}
			m.files = append(m.files, m.byURL[url])
		}
	})
}

func (m *model) giveUp(a *attempt) {
	var last result
	m.locked(func() { last, a.givenUp = a.last, a.givenUp || len(a.last.uploads) > 0 })
	a.client.abandon(last)
}

func (m *model) delete(k *kept) {
	m.check(k) // or the DELETE would hide a loss
	var final bool
	m.locked(func() { k.deleting, final = true, k.accepted || k.way.can&resumes == 0 })
	if a := k.client.do("DELETE", k.url); a.status != 204 && a.status != 404 {
		m.Errorf("DELETE %s: %v", k.url, a)
	}
	m.locked(func() { k.gone, k.final = true, k.final || final })
}

// check downloads a file, and reports whether it is there.
func (m *model) check(k *kept) bool {
	var wasGone, mayBeGone bool
	m.locked(func() { wasGone = k.gone && k.final })
	a := k.client.do("GET", k.url)
	m.locked(func() { mayBeGone = k.mayBeGone() })
	switch {
	case a.status == 200 && !bytes.Equal(a.body, k.file.data):
		m.Errorf("%s, sent by %s, has other bytes: %.20q", k.url, k.way.name, a.body)
	case a.status == 200 && wasGone:
		m.Errorf("%s, sent by %s to %s, is back after its DELETE", k.url, k.way.name, k.client.route)
	case a.status != 200 && (a.status != 404 || !mayBeGone):
		m.Errorf("%s, sent by %s to %s, is lost: %v", k.url, k.way.name, k.client.route, a)
	}
	return a.status == 200
}

// audit lets all come to rest. The storage must then hold the promised files and no
// others, and each owner's quota must be right to the byte.
func (m *model) audit() {
	for _, a := range m.uploads {
		if !a.accepted {
			m.giveUp(a)
		}
	}
	time.Sleep(briefLife)
	var want []string
	used, holders := map[string]int{}, map[string]int{}
	for _, k := range m.files {
		if holders[k.key()]++; m.check(k) {
			want = append(want, k.key())
			used[k.owner] += len(k.file.data)
		}
	}
	m.Logf("%d uploads, %d files, %d of them left; the key a was held by %d", len(m.uploads), len(m.files), len(want), holders["a"])
	if len(m.files) < 50 || holders["a"]+holders["b"]+holders["c"] < 10 {
		m.Error("too little happened to show anything")
	}
	slices.Sort(want)
	defer func() {
		if m.Failed() {
			m.Logf("the storage has %v, and the model %v with %v bytes", m.keys(), want, used)
		}
	}()
	eventually(m.T, "the storage holds what was promised", func() bool { return slices.Equal(m.keys(), want) })
	for _, owner := range owners {
		c, free := m.client("/kept", owner), modelQuota-used[owner]
		if free < 0 {
			m.Fatalf("%s is %d bytes above the quota", owner, -free)
		}
		eventually(m.T, owner+" can fill the quota", func() bool { return put(c, text("rest", free), false).ok() })
		if r := put(c, text("more", 1), false); r.code != "quota_exceeded" {
			m.Errorf("%s passes the quota: %v", owner, r.answer)
		}
	}
}
