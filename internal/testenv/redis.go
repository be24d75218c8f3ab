package testenv

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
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

	args []string
}

// StartRedis runs an empty server until the test ends. Each of extra is a line of
// redis.conf.
func StartRedis(t testing.TB, extra ...string) *Redis {
	t.Helper()
	return startRedis(t, extra)
}

func startRedis(t testing.TB, extra []string, flags ...string) *Redis {
	t.Helper()
	dir := t.TempDir()
	conf := filepath.Join(dir, "redis.conf")
	r := &Redis{Addr: FreeAddr(t), args: append([]string{conf}, flags...)}
	r.URL = "redis://:" + RedisPassword + "@" + r.Addr
	host, port, _ := net.SplitHostPort(r.Addr)
	lines := append([]string{"bind " + host, "port " + port, "dir " + strconv.Quote(dir), `save ""`, "requirepass " + RedisPassword}, extra...)
	if err := os.WriteFile(conf, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.Restart(t)
	return r
}

// Stop kills the server.
func (r *Redis) Stop() { r.Process.Kill() }

// Restart starts a stopped server again at the same address, with the data of the
// last SAVE, or none.
func (r *Redis) Restart(t testing.TB) {
	t.Helper()
	r.Process = Start(t, exec.Command(Program(t, "redis-server"), r.args...))
	r.Process.WaitListening(t, r.Addr)
	for strings.HasPrefix(r.Do(t, "DBSIZE"), "-LOADING") {
		time.Sleep(5 * time.Millisecond)
	}
}

// Do sends an inline command, such as FLUSHALL, and returns the reply's first line,
// or all of a reply that is one string.
func (r *Redis) Do(t testing.TB, command string) string {
	t.Helper()
	conn, err := net.Dial("tcp", r.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(listenTimeout))
	fmt.Fprintf(conn, "AUTH %s\r\n%s\r\n", RedisPassword, command)
	replies := bufio.NewReader(conn)
	var line string
	for range 2 {
		if line, err = replies.ReadString('\n'); err != nil {
			t.Fatalf("Redis does not answer %s: %v", command, err)
		}
	}
	line = strings.TrimSpace(line)
	if size, err := strconv.Atoi(line[1:]); line[0] == '$' && err == nil && size >= 0 {
		text, _ := io.ReadAll(io.LimitReader(replies, int64(size)))
		return string(text)
	}
	return line
}
