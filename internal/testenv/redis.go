package testenv

import (
	"bufio"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// RedisPassword is the password of every server that StartRedis runs.
const RedisPassword = "sluice-test-password"

// Redis is a redis-server. It writes a snapshot only when told to SAVE.
type Redis struct {
	// URL holds the address and the password.
	URL  string
	Addr string
	// Process is the current process, which Restart replaces.
	Process *Process

	dir string
}

// StartRedis runs an empty server until the test ends.
func StartRedis(t testing.TB) *Redis {
	t.Helper()
	r := &Redis{Addr: FreeAddr(t), dir: t.TempDir()}
	r.URL = "redis://:" + RedisPassword + "@" + r.Addr
	r.Restart(t)
	return r
}

// Stop kills the server.
func (r *Redis) Stop() { r.Process.Kill() }

// Restart starts a stopped server again at the same address, with the data of the
// last SAVE, or none.
func (r *Redis) Restart(t testing.TB) {
	t.Helper()
	host, port, _ := net.SplitHostPort(r.Addr)
	r.Process = Start(t, exec.Command(Program(t, "redis-server"), "--bind", host, "--port", port,
		"--dir", r.dir, "--save", "", "--appendonly", "no", "--requirepass", RedisPassword))
	r.Process.WaitListening(t, r.Addr)
	for strings.HasPrefix(r.Do(t, "DBSIZE"), "-LOADING") {
		time.Sleep(5 * time.Millisecond)
	}
}

// Do sends an inline command, such as FLUSHALL, and returns the reply's first line.
func (r *Redis) Do(t testing.TB, command string) string {
	t.Helper()
	conn, err := net.Dial("tcp", r.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(listenTimeout))
	fmt.Fprintf(conn, "AUTH %s\r\n%s\r\n", RedisPassword, command)
	replies := bufio.NewScanner(conn)
	for range 2 {
		if !replies.Scan() {
			t.Fatalf("Redis does not answer %s: %v", command, replies.Err())
		}
	}
	return replies.Text()
}
