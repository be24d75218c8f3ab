package faults

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// ledger is what the clients have sent, and what they were told.
type ledger struct {
	*node
	inventory func() (keys, uploads []string)

	mu       sync.Mutex
	requests map[string]*request
	// tally counts requests: those that were cut off, and of those the ones that
	// turned out to be published, or were resumed.
	tally struct{ acknowledged, cutOff, published, resumed, joined, filesChecked int }
}

// request is a POST, a PUT, a resumable upload or a file in pieces.
type request struct {
	name, owner string
	sizes       []int
	// promised means that its files must be there, and removed that they must not.
	promised, removed bool
	audited           bool
	// url and offset are the last that were reported of a resumable upload.
	url    string
	offset int
	// draft says that it is resumed by the IETF's protocol.
	draft  bool
	pieces *pieces
	// visible holds the URLs of its files.
	visible []string
}

func (r *request) fileName(i int) string { return fmt.Sprint(r.name, "-", i) }
func (r *request) content(i int) string  { return noise(r.fileName(i), r.sizes[i]) }

// patch returns the headers with which a resumable upload goes on by size bytes, and
// the status of the answer.
func (r *request) patch(size int) (status int, headers []string) {
	offset := fmt.Sprint("Upload-Offset: ", r.offset)
	switch {
	case !r.draft:
		return 204, []string{tusOn, tusType, offset}
	case r.offset+size < r.sizes[0]:
		return 204, []string{draftOn, draftType, draftMore, offset}
	}
	return 201, []string{draftOn, draftType, draftLast, offset}
}

func (l *ledger) lookUp(fileName string) (*request, int) {
	name, number, _ := strings.Cut(fileName, "-")
	i, err := strconv.Atoi(number)
	if l.requests[name] == nil || err != nil {
		l.t.Fatalf("the file %q was deleted, or never sent", fileName)
	}
	return l.requests[name], i
}

// audit holds a restarted node against the ledger. It then deletes all but about
// keep requests, which go through the next kill too.
func (l *ledger) audit(random *rand.Rand, keep int) {
	keys, uploads := l.inventory()
	l.checkFiles(keys)
	if adopted, retried := l.adopt(uploads), l.retryPieces(); adopted || retried {
		keys, _ = l.inventory()
		l.checkFiles(keys)
	}
	l.checkQuotas()
	names := slices.Sorted(maps.Keys(l.requests))
	for _, name := range names {
		r := l.requests[name]
		l.count(r)
		stays := random.IntN(len(names)) < keep
		if r.url != "" {
			l.checkResumable(r, !stays)
		}
		if r.pieces != nil && !stays && !r.promised {
			r.visible = []string{l.finishPieces(r.pieces).URL}
			l.wantContent(r, r.visible[0])
			l.tally.joined++
		}
		if !stays || r.url == "" && r.pieces == nil && len(r.visible) == 0 {
			l.discard(r)
		}
	}
	l.checkQuotas()
}

// checkFiles checks that each file is whole, and each request whole or absent.
func (l *ledger) checkFiles(keys []string) {
	for _, r := range l.requests {
		r.visible = nil
	}
	for _, key := range keys {
		r, i := l.lookUp(path.Base(path.Dir(key)))
		url := "/files/" + path.Base(key) + "/" + key
		if got := l.do("GET", url, "", as(r.owner)).want(200).text; got != r.content(i) {
			l.t.Fatalf("%s has %d bytes that are not the %d that were sent", key, len(got), r.sizes[i])
		}
		r.visible = append(r.visible, url)
		l.tally.filesChecked++
	}
	for _, r := range l.requests {
		if n := len(r.visible); n != len(r.sizes) && (n > 0 || r.promised) || n > 0 && r.removed {
			l.t.Fatalf("%d files are visible of %+v", n, *r)
		}
	}
}

// adopt finds the requests of uploads whose creation was never answered, and
// reports whether there were any. Asking for one may complete it.
func (l *ledger) adopt(uploads []string) (found bool) {
	known := map[string]bool{}
	for _, r := range l.requests {
		known[path.Base(r.url)] = true
	}
	for _, id := range uploads {
		if known[id] {
			continue
		}
		answer := l.do("HEAD", "/tus/"+id, "", as("ann"), tusOn)
		if answer.StatusCode == 404 {
			answer = l.do("HEAD", "/tus/"+id, "", as("bob"), tusOn)
		}
		name, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(answer.want(200).Header.Get("Upload-Metadata"), "filename "))
		r, _ := l.lookUp(string(name))
		r.url, found = "/tus/"+id, true
	}
	return found
}

// retryPieces sends each piece again that had no answer, as the uploaders do, and
// reports whether there were any.
func (l *ledger) retryPieces() (found bool) {
	for _, r := range l.requests {
		if r.pieces != nil && r.pieces.unanswered {
			l.sendPiece(r.pieces)
			r.promised, found = r.pieces.done(), true
		}
	}
	return found
}

func (l *ledger) checkQuotas() {
	l.t.Helper()
	used := map[string]int{"ann": 0, "bob": 0}
	for _, r := range l.requests {
		if len(r.visible) > 0 || r.url != "" || r.pieces != nil {
			for _, size := range r.sizes {
				used[r.owner] += size
			}
		}
	}
	for owner, bytes := range used {
		l.wantUsed(owner, bytes)
	}
}

func (l *ledger) count(r *request) {
	switch {
	case r.audited:
	case r.promised, r.removed:
		l.tally.acknowledged++
	case len(r.visible) > 0:
		l.tally.published++
		fallthrough
	default:
		l.tally.cutOff++
	}
	r.audited, r.promised = true, len(r.visible) > 0 // what was seen once must stay
}

func (l *ledger) checkResumable(r *request, finish bool) {
	content := r.content(0)
	offset, complete := l.progressOf(r)
	if offset < r.offset || offset > len(content) || r.promised && !complete {
		l.t.Fatalf("the offset is %d of %+v", offset, *r)
	}
	if r.offset = offset; !complete {
		if !finish {
			return
		}
		status, headers := r.patch(len(content) - offset)
		l.do("PATCH", r.url, content[offset:], append(headers, as(r.owner))...).want(status)
		l.tally.resumed++
	}
	r.promised = true
	l.wantContent(r, r.url)
}

func (l *ledger) progressOf(r *request) (offset int, complete bool) {
	if r.draft {
		answer := l.do("HEAD", r.url, "", as(r.owner), draftOn).want(204)
		return answer.number("Upload-Offset"), answer.Header.Get("Upload-Complete") == "?1"
	}
	offset = l.do("HEAD", r.url, "", as(r.owner), tusOn).want(200).number("Upload-Offset")
	return offset, offset == r.sizes[0]
}

func (l *ledger) wantContent(r *request, url string) {
	if l.do("GET", url, "", as(r.owner)).want(200).text != r.content(0) {
		l.t.Fatalf("the wrong bytes, after resuming %+v", *r)
	}
}

func (l *ledger) discard(r *request) {
	if r.url != "" {
		r.visible = []string{r.url}
	}
	for _, url := range r.visible {
		l.do("DELETE", url, "", as(r.owner), tusOn).want(204)
	}
	delete(l.requests, r.name)
}
