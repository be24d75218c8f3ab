//go:build services

package faults

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// startOnSmallVolume runs a node on a tmpfs that only it sees, and that ends with it.
func startOnSmallVolume(t *testing.T, size string) *node {
	n := newNode(t, withQuotas).withAdmin()
	n.wrapper = []string{testenv.Program(t, "unshare"), "--mount"}
	if os.Geteuid() != 0 {
		n.wrapper = append(n.wrapper, "--map-root-user")
	}
	n.wrapper = append(n.wrapper, "sh", "-c", `mount -t tmpfs -o `+size+` tmpfs "$SLUICE_STORAGE" && exec "$0" "$@"`)
	n.start()
	n.dir = fmt.Sprintf("/proc/%d/root%s", n.Pid(), n.dir)
	return n
}

func TestTheDiskFills(t *testing.T) {
	for _, size := range []string{"size=3m", "size=3m,nr_inodes=70"} {
		t.Run(size, func(t *testing.T) {
			n := startOnSmallVolume(t, size)
			noLeak, content := n.leakCheck(0), noise("content", 400_000)
			n.dial().send(head("PUT /upload/a", 4<<20, as("ann"), "Expect: 100-continue")).reply().want(507, "free space")
			n.dial().flood(head("PUT /upload/a", -1, as("ann")), chunk(content), 8<<20, 0).want(507, "insufficient_storage")
			noLeak()

			others, halves := n.beginOthers(content[:200_000]), n.sendHalves(content)
			n.await(func() string {
				if len(n.filesIn("staging")) < 2 {
					return "the POST and the PUT are not staged"
				}
				return ""
			})
			var stored []storedFile
			for size := 500_000; size > 0; {
				r := n.do("PUT", "/upload/filler", strings.Repeat("a", size), as("ann"))
				if r.StatusCode == 201 {
					stored = append(stored, r.files()...)
				} else {
					r.want(507, "insufficient_storage")
					size /= 8
				}
			}
			if !strings.Contains(size, "inodes") { // a piece needs none
				others.wantRefused(507)
			}
			halves[2].finish().want(507, "insufficient_storage")
			halves[0].finish().want(507, "insufficient_storage")
			_ = halves[1].Close() // it might fit now

			for _, file := range stored { // deleting is the way out
				n.do("GET", file.URL, "", as("ann")).want(200)
				n.do("DELETE", file.URL, "", as("ann")).want(204)
			}
			n.resume(halves[2].url, content)
			others.finish()
			n.wantWorking()
			noLeak()
		})
	}
}
