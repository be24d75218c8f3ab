package handlers_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/upload"
)

func TestProgress(t *testing.T) {
	body := ct.Body(ct.File("a", ct.Random(900_000)), ct.Field("note", "x"), ct.File("b", ct.Random(900_001)))
	run := func(sent []byte, length int64) ([]handlers.ProgressState, error) {
		var states []handlers.ProgressState
		progress := &handlers.Progress{Report: func(s handlers.ProgressState) { states = append(states, s) }}
		req := ct.Request(sent)
		req.ContentLength = length
		_, err := ct.ParseRequest(t, req, upload.Options{Handlers: chain{handlers.Discard{}, progress}})
		return states, err
	}
	size := int64(len(body))
	for _, total := range []int64{size, -1} {
		states, err := run(body, total)
		ct.Must(t, err)
		want := handlers.ProgressState{Bytes: size, Total: total, Field: "file", Name: "b", Done: true}
		if first, last := states[0], states[len(states)-1]; first != (handlers.ProgressState{Total: total}) || last != want {
			t.Errorf("from %+v to %+v", first, last)
		}
		if !slices.IsSortedFunc(states, func(a, b handlers.ProgressState) int { return int(a.Bytes - b.Bytes) }) ||
			!slices.ContainsFunc(states, func(s handlers.ProgressState) bool { return s.Name == "a" && s.Bytes > 100_000 && !s.Done }) {
			t.Errorf("states: %+v", states)
		}
	}
	states, err := run(body[:1000], size)
	if last := states[len(states)-1]; err == nil || !errors.Is(last.Err, err) || last.Done || last.Bytes != 1000 {
		t.Errorf("a cut body gave %v and %+v", err, last)
	}
}
