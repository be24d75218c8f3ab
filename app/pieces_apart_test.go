package app

import (
	"strings"
	"testing"
	"time"
)

// twoVersions are files of one name and size, which differ in their last two pieces.
func twoVersions(t *testing.T) (s *server, a, b series) {
	t.Parallel() // several cases wait for pieces that never come
	s = start(t, "trusted_proxies: [127.0.0.1]\nroutes: [{path: /upload}]")
	browser := []string{"User-Agent: a browser"}
	return s, series{s, "aaaabbbbccccdddd", "16-atxt", browser}, series{s, "aaaabbbbCCCCDDDD", "16-atxt", browser}
}

func (f series) from(address string) series {
	f.headers = []string{"X-Forwarded-For: " + address}
	return f
}

// begin sends a piece but for its end, and returns that.
func (f series) begin(n int) (*wire, string) {
	form := formOf(append(f.flowFields(n), "file@a.txt="+f.piece(n))...)
	at := strings.LastIndex(form, f.piece(n)) + 2
	return f.dial("POST", "/upload", len(form), append(f.headers, formHeader)...).send(form[:at]), form[at:]
}

// hold sends a piece, whose answer must not come at once.
func (f series) hold(n int) *wire {
	f.t.Helper()
	w, rest := f.begin(n)
	_ = w.send(rest).SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	if _, err := w.r.Peek(1); err == nil {
		f.t.Fatalf("piece %d was answered with %s", n, w.reply().Text)
	}
	_ = w.SetReadDeadline(time.Now().Add(time.Minute))
	return w
}

func (f series) breakOff(n int) {
	w, _ := f.begin(n)
	_ = w.Conn.(interface{ CloseWrite() error }).CloseWrite()
	w.reply().want(400)
}

func TestASecondAttemptNeverCompletesTheFirst(t *testing.T) {
	t.Run("it does not ask, and waits for each answer", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.sends(0, 2, 3)
		b.sends(0)
		b.flow(1).refused(409, "pieces_ambiguous", "UUID")
		s.wantFiles(0)
		b.sends(0, 1, 2)
		s.wantStored(b.flow(3), "a.txt", b.text)
	})
	t.Run("it does not ask, and fills the gap at once", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.breakOff(0)
		a.sends(1, 2, 3)
		first := b.hold(0)
		b.sends(1)
		b.flow(2).refused(409, "pieces_differ")
		first.reply().refused(410, "upload_refused")
		s.wantFiles(0)
	})
	t.Run("it is the same file", func(t *testing.T) {
		s, a, _ := twoVersions(t)
		a.sends(0, 2, 3, 0)
		gap := a.hold(1)
		a.sends(2)
		s.wantStored(a.flow(3), "a.txt", a.text)
		s.wantStored(gap.reply(), "a.txt", a.text)
		s.wantFiles(1)
	})
	t.Run("it asks, and the first piece was missing", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.ask(0).want(204)
		a.sends(1, 2, 3)
		b.ask(0).want(204)
		b.sends(0, 1)
		b.flow(2).refused(409, "pieces_differ")
		s.wantFiles(0)
	})
	t.Run("a piece breaks off while it is compared", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.sends(0, 1, 2)
		b.sends(0, 1)
		b.breakOff(2)
		b.flow(3).refused(409, "pieces_missing", "another attempt")
		s.wantFiles(0)
	})
	t.Run("it only asks, and the first one goes on", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.sends(0, 1, 2)
		b.ask(0).want(204)
		a.flow(3).refused(409, "pieces_missing", "another attempt")
		s.wantFiles(0)
	})
	t.Run("a later piece overtakes its first, after a complete file", func(t *testing.T) {
		_, a, b := twoVersions(t)
		a.sends(0, 1, 2)
		a.flow(3).want(201)
		b.text = "AAAA" + a.text[4:]
		b.flow(1).want(201)
		b.flow(0).refused(409, "pieces_differ", "30s")
	})
	t.Run("there is none, and answers were lost", func(t *testing.T) {
		s, a, _ := twoVersions(t)
		a.sends(0, 1, 0, 2, 2)
		s.wantStored(a.flow(3), "a.txt", a.text)
		a.ask(0).want(204)
		a.sends(0, 2, 3, 0)
		s.wantStored(a.flow(1), "a.txt", a.text)
	})
}

// Each case ends with the piece that its client takes for the last.
func TestAClientWhosePiecesAreElsewhereIsTold(t *testing.T) {
	const home, away = "192.0.2.1", "192.0.2.2"
	for name, tt := range map[string]struct{ first, then []int }{
		"after one piece":             {[]int{0}, []int{1, 2, 3}},
		"before the last piece":       {[]int{0, 1, 2}, []int{3}},
		"with its first piece undone": {[]int{1, 2}, []int{0, 3}},
		"having lost an answer":       {[]int{0, 1}, []int{0, 2, 3}},
	} {
		t.Run("it moves "+name, func(t *testing.T) {
			s, a, _ := twoVersions(t)
			a.from(home).sends(tt.first...)
			last := len(tt.then) - 1
			a.from(away).sends(tt.then[:last]...)
			a.from(away).flow(tt.then[last]).refused(409, "pieces_missing", "another address", "UUID")
			s.wantFiles(0)
		})
	}
	t.Run("it has two addresses, and tries the other", func(t *testing.T) {
		_, a, _ := twoVersions(t)
		a.from(home).sends(0, 2)
		a.from(away).sends(3)
		a.from(away).flow(1).refused(409, "pieces_missing")
		a.from(home).flow(1).refused(409, "pieces_missing")
	})
	t.Run("it is told at once in a long file", func(t *testing.T) {
		_, a, _ := twoVersions(t)
		a.text = strings.Repeat("abcd", 20)
		a.from(home).sends(0, 1)
		a.from(away).sends(2)
		a.from(away).flow(8).refused(409, "pieces_missing", "another address")
	})
	t.Run("it starts again, or is a stranger", func(t *testing.T) {
		s, a, b := twoVersions(t)
		a.from(home).sends(0, 1, 2)
		b.from(away).sends(0, 1, 2)
		s.wantStored(b.from(away).flow(3), "a.txt", b.text)
		s.wantStored(a.from(home).flow(3), "a.txt", a.text)
	})
	t.Run("a UUID lets it move", func(t *testing.T) {
		s, a, _ := twoVersions(t)
		a.id = someUUID
		a.from(home).sends(0, 1, 2)
		s.wantStored(a.from(away).flow(3), "a.txt", a.text)
	})
	t.Run("its first piece comes after a pause", func(t *testing.T) {
		s, a, _ := twoVersions(t)
		s.current.Load().routes[0].unfinished.Quiet = 200 * time.Millisecond
		a.sends(1)
		time.Sleep(200 * time.Millisecond)
		a.sends(0, 2)
		a.flow(3).refused(409, "pieces_missing", "after a pause")
	})
	t.Run("having asked, it goes on after that pause", func(t *testing.T) {
		s, a, _ := twoVersions(t)
		s.current.Load().routes[0].unfinished.Quiet = 1
		a.ask(0).want(204)
		a.sends(1, 0, 2)
		s.wantStored(a.flow(3), "a.txt", a.text)
	})
}
