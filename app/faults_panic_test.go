package app

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

func TestAPanicAtEveryCallback(t *testing.T) {
	const yaml = twoOwners + "fsync: false\nroutes: [{path: /upload, chain: [quota: {owner: 1MB}, compress, volatile, store]}]"
	for _, inCleanup := range []bool{false, true} {
		seen := map[string]bool{}
		for name := range new(trial).flows("", "") {
			t.Run(name, func(t *testing.T) {
				wire := new(tripwire)
				s := newServer(t, t.TempDir(), yaml, Options{Handlers: map[string]HandlerFactory{
					"volatile": func(map[string]string) (func(Upload) upload.Handler, error) {
						return func(Upload) upload.Handler {
							h := &volatile{wire: wire, inCleanup: inCleanup}
							h.must("the factory")
							return h
						}, nil
					},
				}})
				tr := newTrial(s, wire)
				tr.status = 500
				tr.eachCall(tr.flows("/upload", "/tus/")[name], seen)
				log := s.Log.String()
				if strings.Count(log, `"status":500`) != strings.Count(log, "panic: "+faultText+`\ngoroutine `) {
					t.Error("the log lacks a panic or its stack")
				}
			})
		}
		wantSeen(t, seen, "the factory", "ChunkSize", "HandleRawInput", "NewFile", "ReceiveChunk", "Flush", "FileComplete", "UploadComplete", "Commit")
	}
}

// volatile panics in the call that its wire picks. With inCleanup that call only
// fails, and the panics come in AbortFile and UploadInterrupted.
type volatile struct {
	wire      *tripwire
	inCleanup bool
	failed    bool
}

func (v *volatile) must(call string) {
	if v.wire.hit(call) {
		panic(faultText)
	}
}

func (v *volatile) step(call string) error {
	if !v.inCleanup {
		v.must(call)
	} else if v.failed = v.wire.hit(call); v.failed {
		return errors.New(faultText)
	}
	return nil
}

func (v *volatile) cleanUp() {
	if v.failed {
		panic(faultText)
	}
}

func (v *volatile) ChunkSize() int                           { v.must("ChunkSize"); return 0 }
func (v *volatile) NewFile(upload.FileInfo) error            { return v.step("NewFile") }
func (v *volatile) Flush() ([]byte, error)                   { return nil, v.step("Flush") }
func (v *volatile) FileComplete(int64) (*upload.File, error) { return nil, v.step("FileComplete") }
func (v *volatile) UploadComplete(*upload.Form) error        { return v.step("UploadComplete") }
func (v *volatile) Commit(*upload.Form) error                { return v.step("Commit") }
func (v *volatile) AbortFile(error)                          { v.cleanUp() }
func (v *volatile) UploadInterrupted(error)                  { v.cleanUp() }

func (v *volatile) ReceiveChunk(chunk []byte, _ int64) ([]byte, error) {
	return chunk, v.step("ReceiveChunk")
}

func (v *volatile) HandleRawInput(context.Context, *upload.Request) (*upload.Form, error) {
	return nil, v.step("HandleRawInput")
}
