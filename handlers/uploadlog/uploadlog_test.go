package uploadlog_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/sluice-gateway/sluice/handlers"
	ct "github.com/sluice-gateway/sluice/handlers/internal/chaintest"
	"github.com/sluice-gateway/sluice/handlers/uploadlog"
	"github.com/sluice-gateway/sluice/upload"
)

func TestLines(t *testing.T) {
	started := []string{"debug file started a\"1", "debug file started b"}
	for _, c := range []struct {
		err  error
		want []string
	}{
		{nil, []string{"info file received a\"1", "info file received b"}},
		{upload.ErrSkipFile, []string{"info file received a\"1", "info file skipped b"}},
		{upload.ErrStopUpload, []string{"info file received a\"1", "warn upload stopped "}},
		{upload.TooLarge("file", 1), []string{"warn upload failed b"}},
		{errors.New("broken"), []string{"error upload failed b"}},
	} {
		var out bytes.Buffer
		chain := []upload.Handler{&uploadlog.Handler{Logger: zerolog.New(&out)}, &ct.Spy{OnChunk: ct.FailOn("b", c.err)}, handlers.Discard{}}
		ct.Parse(t, chain, ct.Field("password", "hunter2"), ct.File("a\"1", ct.Random(5)), ct.File("b", ct.Random(7)))
		var got []string
		for text := range bytes.Lines(out.Bytes()) {
			var line struct{ Level, Message, Name string }
			ct.Must(t, json.Unmarshal(text, &line))
			got = append(got, fmt.Sprint(line.Level, " ", line.Message, " ", line.Name))
		}
		if !slices.Equal(got, slices.Concat(started, c.want)) || strings.Contains(out.String(), "hunter2") {
			t.Errorf("%v gave:\n%s", c.err, &out)
		}
	}
}

func TestZeroLoggerPassesTheBytes(t *testing.T) {
	form := ct.MustParse(t, []upload.Handler{&uploadlog.Handler{}, &handlers.Memory{}}, ct.File("a", ct.Random(5)))
	ct.WantContent(t, form.Files[0], ct.Random(5))
}

func BenchmarkLog(b *testing.B) {
	logger := zerolog.New(io.Discard).Level(zerolog.InfoLevel)
	ct.Benchmark(b, ct.Random, func() []upload.Handler {
		return []upload.Handler{&uploadlog.Handler{Logger: logger}, handlers.Discard{}}
	})
}

func ExampleHandler() {
	logger := zerolog.New(os.Stdout).Level(zerolog.InfoLevel)
	chain := append([]upload.Handler{&uploadlog.Handler{Logger: logger}}, handlers.Default()...)
	req := upload.Request{Body: strings.NewReader("hello"), ContentType: "text/plain"}
	form, err := upload.ParseFile(context.Background(), req, upload.Part{Field: "file", Name: "a.txt"}, upload.Options{Handlers: chain})
	if err != nil {
		log.Fatal(err)
	}
	defer form.Close()
	// Output: {"level":"info","field":"file","name":"a.txt","content_type":"text/plain","size":5,"message":"file received"}
}
