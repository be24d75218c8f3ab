package upload_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

// scripted has every callback. It logs each, and answers it with on[callback].
type scripted struct {
	name   string
	log    *[]string
	on     map[string]func() error
	vote   int
	keeps  bool
	filter func([]byte) []byte
	tail   string
}

func (s *scripted) call(callback, detail string) error {
	*s.log = append(*s.log, s.name+"."+callback+detail)
	if f := s.on[callback]; f != nil {
		return f()
	}
	return nil
}

func (s *scripted) ChunkSize() int { return s.vote }
func (s *scripted) HandleRawInput(context.Context, *upload.Request) (*upload.Form, error) {
	return nil, s.call("raw", "")
}
func (s *scripted) NewFile(info upload.FileInfo) error { return s.call("new", " "+info.Name) }
func (s *scripted) ReceiveChunk(chunk []byte, start int64) ([]byte, error) {
	err := s.call("chunk", fmt.Sprintf(" %d %s", start, chunk))
	if s.filter != nil {
		chunk = s.filter(chunk)
	}
	return chunk, err
}
func (s *scripted) Flush() ([]byte, error) { return []byte(s.tail), s.call("flush", "") }
func (s *scripted) FileComplete(size int64) (*upload.File, error) {
	if err := s.call("end", fmt.Sprint(" ", size)); err != nil || !s.keeps {
		return nil, err
	}
	return &upload.File{}, nil
}
func (s *scripted) AbortFile(error)                   { _ = s.call("abort", "") }
func (s *scripted) UploadComplete(*upload.Form) error { return s.call("complete", "") }
func (s *scripted) Commit(*upload.Form) error         { return s.call("commit", "") }
func (s *scripted) UploadInterrupted(error)           { _ = s.call("interrupted", "") }

// script returns the handlers a, b and c, of which b keeps files.
func script() (a, b, c *scripted, opts upload.Options, log *[]string) {
	log = new([]string)
	a, b, c = &scripted{name: "a", log: log}, &scripted{name: "b", log: log, keeps: true}, &scripted{name: "c", log: log}
	return a, b, c, upload.Options{Handlers: []upload.Handler{a, b, c}}, log
}

// onCall answers the nth call of a callback with err.
func onCall(callback string, n int, err error) map[string]func() error {
	return map[string]func() error{callback: func() error {
		if n--; n == 0 {
			return err
		}
		return nil
	}}
}

func wantLog(t *testing.T, log []string, want string) {
	t.Helper()
	if got := strings.Join(log, ", "); got != want {
		t.Errorf("calls:\n got %s\nwant %s", got, want)
	}
}

func TestChainOrderWithAFilter(t *testing.T) {
	a, b, c, opts, log := script()
	a.filter, a.tail = func(p []byte) []byte { return bytes.Repeat(p, 2) }, "!"
	b.filter = func([]byte) []byte { return nil }
	b.vote, c.vote = 8, 4
	form, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "hello"))), opts)
	if err != nil || form.Files[0].Size != 11 || form.Files[0].Name != "x" {
		t.Fatalf("got %+v, %v", form, err)
	}
	wantLog(t, *log, "a.raw, b.raw, c.raw, a.new x, b.new x, c.new x, "+
		"a.chunk 0 hell, b.chunk 0 hell, b.chunk 4 hell, a.chunk 4 o, b.chunk 8 oo, a.flush, b.chunk 10 !, b.flush, c.flush, "+
		"a.end 5, b.end 11, c.abort, a.complete, b.complete, c.complete, a.commit, b.commit, c.commit")
}

func TestStopFutureHandlersLastsOneFile(t *testing.T) {
	_, b, _, opts, log := script()
	b.on = onCall("new", 1, upload.ErrStopFutureHandlers)
	if _, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "1"), fileOf("y", "2"))), opts); err != nil {
		t.Fatal(err)
	}
	wantLog(t, slices.DeleteFunc(*log, func(s string) bool { return s[0] != 'c' }),
		"c.raw, c.new y, c.chunk 0 2, c.flush, c.abort, c.complete, c.commit")
}

func TestSkipFile(t *testing.T) {
	reason := fmt.Errorf("%w: not wanted", upload.ErrSkipFile)
	for _, callback := range []string{"new", "chunk", "flush", "end"} {
		a, _, _, opts, _ := script()
		a.on = onCall(callback, 1, reason)
		form, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "1"), fileOf("y", "2"))), opts)
		if err != nil || len(form.Files) != 1 || form.Files[0].Name != "y" ||
			len(form.Skipped) != 1 || form.Skipped[0].Name != "x" || !errors.Is(form.Skipped[0].Reason, reason) {
			t.Errorf("%s: got %+v, %v", callback, form, err)
		}
	}
}

func TestFileThatNobodyKeepsIsListed(t *testing.T) {
	_, b, _, opts, _ := script()
	b.keeps = false
	form, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "1"))), opts)
	if err != nil || len(form.Files) != 0 || !errors.Is(form.Skipped[0].Reason, upload.ErrFileNotKept) {
		t.Errorf("got %+v, %v", form, err)
	}
	_, err = parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "1"))), upload.Options{Handlers: []upload.Handler{}})
	if err == nil || !strings.Contains(err.Error(), "no handlers") {
		t.Errorf("an empty chain gave %v", err)
	}
}

func TestStopUpload(t *testing.T) {
	for stop, drains := range map[error]bool{upload.ErrStopUpload: true, upload.ErrDropConnection: false} {
		a, _, _, opts, log := script()
		a.on = onCall("chunk", 2, stop)
		body := strings.NewReader(bodyOf(partOf("name=a", "1"), fileOf("x", "1"), fileOf("y", strings.Repeat("2", 1<<20)), partOf("name=b", "2")))
		form, err := parseBody(formType, body, opts)
		if err != nil || !errors.Is(form.Stopped, upload.ErrStopUpload) || !slices.Equal(summary(form), []string{"a=1", "f:x="}) {
			t.Fatalf("got %+v, %v", form, err)
		}
		if drained := body.Len() == 0; drained != drains {
			t.Errorf("%v left %d bytes unread", stop, body.Len())
		}
		wantLog(t, (*log)[len(*log)-9:], "a.abort, b.abort, c.abort, a.complete, b.complete, c.complete, a.commit, b.commit, c.commit")
	}
}

func TestEveryStartedHandlerGetsOneEnding(t *testing.T) {
	failure := errors.New("failure")
	for _, callback := range []string{"raw", "new", "chunk", "flush", "end", "abort", "complete", "commit", "interrupted"} {
		for who := range 3 {
			for _, panics := range []bool{false, true} {
				_, _, _, opts, log := script()
				var called bool
				opts.Handlers[who].(*scripted).on = map[string]func() error{callback: func() error {
					if called = true; panics {
						panic(failure)
					}
					return failure
				}}
				body := bodyOf(fileOf("x", "1"), fileOf("y", "2"))
				if callback == "interrupted" {
					body = body[:len(body)-8]
				}
				var recovered any
				var err error
				func() {
					defer func() { recovered = recover() }()
					_, err = parseBody(formType, strings.NewReader(body), opts)
				}()
				if (recovered != nil) != (panics && called) {
					t.Errorf("%s of handler %d: recovered %v", callback, who, recovered)
				}
				count := func(prefix string) int {
					return len(slices.DeleteFunc(slices.Clone(*log), func(s string) bool { return !strings.HasPrefix(s, prefix) }))
				}
				wantInterrupts := 0
				if err != nil || recovered != nil {
					wantInterrupts = 1
				}
				for _, h := range []string{"a", "b", "c"} {
					if count(h+".new") != count(h+".end")+count(h+".abort") || count(h+".interrupted") != wantInterrupts {
						t.Errorf("%s of handler %d, panic %t: %s is not ended once in %q", callback, who, panics, h, *log)
					}
				}
			}
		}
	}
}

func TestDeferCommit(t *testing.T) {
	for commit, want := range map[bool]string{true: "a.commit, b.commit, c.commit", false: "a.interrupted, b.interrupted, c.interrupted"} {
		_, _, _, opts, log := script()
		opts.DeferCommit = true
		form, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "1"))), opts)
		if err != nil {
			t.Fatal(err)
		}
		*log = nil
		if commit {
			err = errors.Join(form.Commit(), form.Commit())
		}
		if err = errors.Join(err, form.Close(), form.Close()); err != nil {
			t.Fatal(err)
		}
		if late := form.Commit(); errors.Is(late, upload.ErrNotCommitted) == commit {
			t.Errorf("Commit after Close gave %v", late)
		}
		wantLog(t, *log, want)
	}
}

// lineParser takes over parsing: each line of the body is a field.
type lineParser struct{ keeper }

func (*lineParser) HandleRawInput(_ context.Context, req *upload.Request) (*upload.Form, error) {
	text, err := io.ReadAll(req.Body)
	var values upload.MutableValues
	values.Append(req.Boundary, strings.Fields(string(text))...)
	return &upload.Form{Values: values.Values}, err
}

func TestRawInputTakeover(t *testing.T) {
	a, _, c, opts, log := script()
	opts.Handlers = []upload.Handler{a, &lineParser{}, c}
	form, err := parseBody(formType, strings.NewReader("1\n2\n"), opts)
	if err != nil || form.Values.Encode() != "b0und=1&b0und=2" {
		t.Fatalf("got %+v, %v", form, err)
	}
	wantLog(t, *log, "a.raw, a.complete, c.complete, a.commit, c.commit")

	opts.Limits.MaxRequestSize = 3
	_, err = parseBody(formType, strings.NewReader("1\n2\n"), opts)
	wantRefusal(t, err, 413, "request_too_large")
}

func TestNegotiateChunkSize(t *testing.T) {
	chainOf := func(votes ...int) (chain []upload.Handler) {
		for _, vote := range votes {
			chain = append(chain, &scripted{vote: vote})
		}
		return append(chain, &keeper{})
	}
	for _, tt := range []struct {
		votes                 []int
		fallback, size, voter int
	}{
		{nil, 0, 64 << 10, -1}, {[]int{0}, 128, 128, -1}, {[]int{1 << 20}, 128, 1 << 20, 0}, {[]int{64, 0, 8, 8}, 0, 8, 2},
	} {
		if size, voter, err := upload.NegotiateChunkSize(chainOf(tt.votes...), tt.fallback); size != tt.size || voter != tt.voter || err != nil {
			t.Errorf("%+v: got %d, %d, %v", tt, size, voter, err)
		}
	}
	for _, vote := range []int{-4, 6, 1<<31 + 4} {
		if _, _, err := upload.NegotiateChunkSize(chainOf(4, vote), 0); err == nil || !strings.Contains(err.Error(), "2 of the chain (*upload_test.scripted)") {
			t.Errorf("a vote of %d gave %v", vote, err)
		}
	}
}

func TestPoisonFindsAKeptChunk(t *testing.T) {
	a, _, _, opts, _ := script()
	var kept []byte
	a.filter = func(p []byte) []byte { kept = p; return p }
	opts.PoisonChunks = true
	if _, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "abc"))), opts); err != nil || string(kept) != "\xdb\xdb\xdb" {
		t.Errorf("kept %q, %v", kept, err)
	}
}

func TestAppendingToAChunkLeavesTheWindowAlone(t *testing.T) {
	a, _, _, opts, _ := script()
	a.vote, a.filter = 4, func(p []byte) []byte { return append(p, '.') }
	opts.Handlers = []upload.Handler{a, &keeper{}}
	form, err := parseBody(formType, strings.NewReader(bodyOf(fileOf("x", "abcdef"))), opts)
	if err != nil || summary(form)[0] != "f:x=abcd.ef." {
		t.Errorf("got %+v, %v", form, err)
	}
}
