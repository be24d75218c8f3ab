package upload_test

import (
	"errors"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
	"github.com/sluice-gateway/sluice/upload/storage"
)

// trickledContent gives its text a byte at a time, and then ends with end.
type trickledContent struct {
	*strings.Reader
	end    error
	closed bool
}

func (c *trickledContent) Open() (storage.Reader, error) { return c, nil }

func (c *trickledContent) Close() error {
	c.closed = true
	return nil
}

func (c *trickledContent) Read(p []byte) (int, error) {
	if c.Len() == 0 {
		return 0, c.end
	}
	return c.Reader.Read(p[:1])
}

func collectPieces(seq iter.Seq2[[]byte, error]) (texts []string, last error) {
	var pieces [][]byte // kept as given, to show that they are not reused
	for piece, err := range seq {
		if last = err; err == nil {
			pieces = append(pieces, piece)
		}
	}
	for _, piece := range pieces {
		texts = append(texts, string(piece))
	}
	return texts, last
}

func TestFileLines(t *testing.T) {
	line := regexp.MustCompile(`[^\r\n]*(\r\n|\r|\n)|[^\r\n]+`)
	texts := []string{"", strings.Repeat("x", upload.DefaultChunkSize-1) + "\r\n" + strings.Repeat("y", 200_000) + "\rz"}
	for i := 0; len(texts) < 1100; i++ { // every text of up to six of these
		if len(texts[i]) < 6 {
			texts = append(texts, texts[i]+"a", texts[i]+"\r", texts[i]+"\n")
		} else if i == len(texts)-1 {
			break
		}
	}
	for _, text := range texts {
		trickled := &upload.File{Content: &trickledContent{Reader: strings.NewReader(text), end: io.EOF}}
		for _, f := range []*upload.File{upload.NewMemoryFile("a", []byte(text)), trickled} {
			if got, err := collectPieces(f.Lines()); err != nil || !slices.Equal(got, line.FindAllString(text, -1)) {
				t.Fatalf("%.20q gave %.20q, %v", text, got, err)
			}
		}
	}
}

func TestFileChunks(t *testing.T) {
	for text, want := range map[string][]string{"": nil, "abc": {"abc"}, "abcdefg": {"abc", "def", "g"}} {
		trickled := &upload.File{Content: &trickledContent{Reader: strings.NewReader(text), end: io.EOF}}
		for _, f := range []*upload.File{upload.NewMemoryFile("a", []byte(text)), trickled} {
			if got, err := collectPieces(f.Chunks(3)); err != nil || !slices.Equal(got, want) {
				t.Errorf("%q gave %q, %v", text, got, err)
			}
		}
	}
	inMemory := upload.NewMemoryFile("a", make([]byte, upload.DefaultChunkSize+1))
	if got, _ := collectPieces(inMemory.Chunks(0)); len(got) != 2 || len(got[1]) != 1 {
		t.Errorf("%d chunks of the default size", len(got))
	}
	if onDisk := upload.NewTempFile("unused", 10); inMemory.MultipleChunks(1) || !onDisk.MultipleChunks(9) ||
		onDisk.MultipleChunks(10) || onDisk.MultipleChunks(0) {
		t.Error("MultipleChunks is wrong")
	}
}

func TestFileIteratorsEnd(t *testing.T) {
	broken := errors.New("broken")
	content := &trickledContent{Reader: strings.NewReader("whole\ncut"), end: broken}
	if got, err := collectPieces((&upload.File{Content: content}).Lines()); !errors.Is(err, broken) || len(got) != 1 {
		t.Errorf("a failed read gave %q, %v", got, err)
	}
	for _, seq := range []func(*upload.File) iter.Seq2[[]byte, error]{
		(*upload.File).Lines, func(f *upload.File) iter.Seq2[[]byte, error] { return f.Chunks(1) },
	} {
		if _, err := collectPieces(seq(&upload.File{})); !errors.Is(err, upload.ErrNoContent) {
			t.Errorf("no content gave %v", err)
		}
		content := &trickledContent{Reader: strings.NewReader("a\nb\n"), end: io.EOF}
		for range seq(&upload.File{Content: content}) {
			break
		}
		if !content.closed {
			t.Error("a break left the reader open")
		}
	}
}
