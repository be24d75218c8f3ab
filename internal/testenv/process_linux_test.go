package testenv

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"
)

// role runs this test binary again, as TestRole.
func role(name, addr string) *exec.Cmd {
	self, _ := os.Executable()
	cmd := exec.Command(self, "-test.run=^TestRole$")
	cmd.Env = append(os.Environ(), "TESTENV_ROLE="+name, "TESTENV_ADDR="+addr, "GORACE=atexit_sleep_ms=0")
	return cmd
}

// TestRole is the other process of the tests below.
func TestRole(t *testing.T) {
	addr := os.Getenv("TESTENV_ADDR")
	switch os.Getenv("TESTENV_ROLE") {
	case "server":
		ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		defer stop()
		l, err := net.Listen("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		select {
		case <-ctx.Done():
			fmt.Print("stopped.")
		case <-time.After(time.Minute):
		}
	case "parent":
		Start(t, role("server", addr)).Wait()
	}
}

func TestStopLetsTheProcessFinish(t *testing.T) {
	addr := FreeAddr(t)
	p := Start(t, role("server", addr))
	p.WaitListening(t, addr)
	p.Stop()
	if err, out := p.Wait(), p.Output(); err != nil || !strings.HasPrefix(out, "stopped.") {
		t.Errorf("ended with %v, output %q", err, out)
	}
}

func TestProcessEndsWithItsTest(t *testing.T) {
	var p *Process
	t.Run("owner", func(t *testing.T) { p = Start(t, role("server", FreeAddr(t))) })
	select {
	case <-p.Done():
	default:
		t.Error("still running")
	}
}

func TestProcessDiesWithAKilledTestProcess(t *testing.T) {
	addr := FreeAddr(t)
	parent := Start(t, role("parent", addr))
	parent.WaitListening(t, addr)
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	parent.Kill()
	conn.SetDeadline(time.Now().Add(20 * time.Second))
	if _, err := io.ReadAll(conn); os.IsTimeout(err) {
		t.Error("the server outlived the test process that started it")
	}
}
