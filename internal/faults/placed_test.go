package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The kill leaves wrong bytes of a piece in the file, between two that were acknowledged.
func TestPlacedPiecesSurviveAKill(t *testing.T) {
	const size = 3 << 20
	n, content := startNode(t, withQuotas), noise("pieces", 4*size)
	described := func(i int) []string {
		return []string{formType, as("ann"), "User-Agent: a browser", fmt.Sprintf("Content-Range: bytes %d-%d/%d", i*size, (i+1)*size-1, len(content))}
	}
	send := func(i int) *reply {
		return n.do("POST", "/upload", filePart("a", content[i*size:(i+1)*size])+formEnd, described(i)...)
	}
	send(2).want(200)
	send(0).want(200)
	body := filePart("a", strings.Repeat("x", size)) + formEnd
	w := n.dial().send(head("POST /upload", len(body), described(1)...) + body[:len(body)-100])
	defer w.Close()
	n.await(func() string {
		for _, id := range n.filesIn("partials/data") {
			if data, _ := os.ReadFile(filepath.Join(n.dir, "partials/data", id)); len(data) > size && data[size] == 'x' {
				return ""
			}
		}
		return "the piece has not reached the disk"
	})
	n.Kill()

	n.start().wantUsed("ann", len(content))
	send(3).want(200)
	n.collect(send(1).files()[0].URL, content)
	n.wantUsed("ann", 0)
}
