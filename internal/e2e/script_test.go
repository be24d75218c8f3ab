//go:build services

package e2e

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

var members = []string{"node1", "node2", "redis", "s3"}

// cluster is a run of scripts/cluster.
type cluster struct {
	*testenv.Process
	t        *testing.T
	one, two client
	// tmp is the script's TMPDIR.
	tmp string
}

func freeAddrs(t *testing.T) (addrs []string) {
	for range members {
		addrs = append(addrs, testenv.FreeAddr(t))
	}
	return addrs
}

func launchCluster(t *testing.T, addrs []string, env []string, args ...string) *cluster {
	t.Helper()
	testenv.Program(t, "redis-server") // or the script would install them
	testenv.Program(t, "versitygw")
	c := &cluster{t: t, tmp: t.TempDir(), one: client{t: t, base: "http://" + addrs[0]}, two: client{t: t, base: "http://" + addrs[1]}}
	ports := strings.ReplaceAll(strings.Join(addrs, " "), "127.0.0.1:", "")
	env = append(env, "CLUSTER_PORTS="+ports, "CLUSTER_BINARY="+testenv.Binary(t), "TMPDIR="+c.tmp)
	c.Process = testenv.Start(t, command(t.TempDir(), env, filepath.Join(testenv.Root(t), "scripts", "cluster"), args...))
	t.Cleanup(func() {
		if logs, _ := filepath.Glob(filepath.Join(c.tmp, "*", "node*.log")); t.Failed() {
			for _, path := range logs {
				log := read(t, path)
				t.Logf("end of %s:\n%s", filepath.Base(path), log[max(0, len(log)-3000):])
			}
		}
		c.Stop()
	})
	return c
}

func startCluster(t *testing.T, config string) *cluster {
	t.Helper()
	c := launchCluster(t, freeAddrs(t), nil, "--config", write(t, t.TempDir(), "sluice.yaml", []byte(config)))
	c.prints("Ctrl-C", 1)
	return c
}

// prints waits until the script has printed the words that many times.
func (c *cluster) prints(words string, times int) {
	c.t.Helper()
	eventually(c.t, "the script prints "+words, func() bool {
		select {
		case <-c.Done():
			c.t.Fatalf("the script has ended: %v", c.Wait())
		default:
		}
		return strings.Count(c.Output(), words) >= times
	})
}

// pids returns those that the script has printed for a member.
func (c *cluster) pids(name string) (pids []int) {
	for _, match := range regexp.MustCompile(`(?m)^`+name+` .* pid (\d+)\n`).FindAllStringSubmatch(c.Output(), -1) {
		pid, _ := strconv.Atoi(match[1])
		pids = append(pids, pid)
	}
	return pids
}

func (c *cluster) signal(name string, signal syscall.Signal) {
	c.t.Helper()
	pids := c.pids(name)
	must(c.t, syscall.Kill(pids[len(pids)-1], signal))
}

func (c *cluster) kill(name string) {
	c.t.Helper()
	c.signal(name, syscall.SIGKILL)
	c.prints(name+" has ended", len(c.pids(name)))
}

func (c *cluster) revive(name string) {
	c.t.Helper()
	before := len(c.pids(name))
	must(c.t, c.Signal(syscall.SIGUSR1))
	eventually(c.t, name+" is back", func() bool { return len(c.pids(name)) > before })
}

// leftNothing waits for the script to end, and returns its error.
func (c *cluster) leftNothing() error {
	c.t.Helper()
	err := c.Wait()
	for _, name := range members {
		for _, pid := range c.pids(name) {
			if !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
				c.t.Errorf("%s still runs, as process %d", name, pid)
			}
		}
	}
	if left, _ := os.ReadDir(c.tmp); len(left) > 0 {
		c.t.Errorf("the script left %v", left)
	}
	return err
}

func TestClusterScriptEndsWhatItStarted(t *testing.T) {
	t.Parallel()
	bystander := testenv.StartRedis(t)
	// The user's own AWS settings must not lead the nodes elsewhere.
	c := launchCluster(t, freeAddrs(t), []string{"AWS_PROFILE=missing", "AWS_ENDPOINT_URL_S3=http://" + bystander.Addr})
	c.prints("Ctrl-C", 1)

	line := regexp.MustCompile(`curl (-F .*)`).FindStringSubmatch(c.Output())
	if line == nil {
		t.Fatal("the script prints no curl line")
	}
	data := read(t, testenv.Root(t), "README.md")
	c.two.get(curl(t, testenv.Root(t), strings.Fields(line[1])...).want(201).describes(0, "README.md", data)).is(data)

	c.kill("node1")
	c.revive("node1")
	c.one.takesAnUpload()
	c.signal("node2", syscall.SIGSTOP)
	must(t, syscall.Kill(-c.Pid(), syscall.SIGINT)) // a terminal signals the whole group
	must(t, c.leftNothing())
	if reply := bystander.Do(t, "PING"); reply != "+PONG" {
		t.Errorf("another Redis answers %q", reply)
	}
}

func TestClusterScriptRefusesATakenPort(t *testing.T) {
	t.Parallel()
	for i, name := range members {
		t.Run(name, func(t *testing.T) {
			addrs := freeAddrs(t)
			taken, err := net.Listen("tcp", addrs[i])
			must(t, err)
			defer taken.Close()
			c := launchCluster(t, addrs, nil)
			if err := c.leftNothing(); err == nil || !strings.Contains(c.Output(), name+" did not start") {
				t.Errorf("the script ended with %v", err)
			}
		})
	}
}
