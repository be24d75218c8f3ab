//go:build services

package e2e

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// reported reads the answer that a script gives as JSON.
func reported(t *testing.T, text string) *answer {
	t.Helper()
	var r struct {
		Status int
		Body   string
	}
	if err := json.Unmarshal([]byte(text), &r); err != nil {
		t.Fatalf("the script reports %q", text)
	}
	return newAnswer(t, r.Status, nil, []byte(r.Body))
}

func TestNodeFetch(t *testing.T) {
	t.Parallel()
	g, data := serve(t, clientsConfig), random(2*mib)
	c := client{t: t, base: g.url}
	out := run(t, command("", nil, testenv.Program(t, "node"), "testdata/fetch.mjs", g.url, write(t, t.TempDir(), "a.bin", data)))
	next := func() *answer {
		var line string
		line, out, _ = strings.Cut(out, "\n")
		return reported(t, line)
	}

	const name = `résumé "履歴書".bin`
	form := next().want(201)
	c.get(form.describes(0, name, data)).is(data)
	c.get(form.describes(1, name, nil)).want(200).is(nil)
	if !slices.Equal(form.Fields["tag"], []string{"é", "日本"}) {
		t.Errorf("the fields are %q", form.Fields)
	}
	c.get(next().want(201).describes(0, "é 1%.bin", data)).is(data)
	next().refused(413, "file_too_large")
	next().refused(413, "file_too_large")
	next().refused(413, "request_too_large")
	c.get(next().want(201).describes(0, "after.bin", data)).is(data)
}
