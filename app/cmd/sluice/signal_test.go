//go:build unix

package main

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// signalled returns a gateway that has had sig and closed its listener, and the
// connection of an upload that still owes it the last of five bytes.
func signalled(t *testing.T, sig syscall.Signal) (*testenv.Process, *bufio.Reader, net.Conn) {
	process, addr := newShell(t, "SLUICE_SHUTDOWN_GRACE=10m").serve("--fsync=false")
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(time.Minute))
	answers := bufio.NewReader(conn)
	io.WriteString(conn, "PUT /upload/a HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\nExpect: 100-continue\r\n\r\n")
	wantStatus(t, answers, http.StatusContinue)
	io.WriteString(conn, "hell")

	process.Signal(sig)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		probe, err := net.Dial("tcp", addr)
		if err != nil {
			return process, answers, conn
		}
		probe.Close()
	}
	t.Fatal("the gateway still listens")
	return nil, nil, nil
}

func wantStatus(t *testing.T, answers *bufio.Reader, status int) {
	t.Helper()
	if resp, err := http.ReadResponse(answers, nil); err != nil || resp.StatusCode != status {
		t.Fatalf("got %+v, %v; want %d", resp, err, status)
	}
}

func TestFirstSignalLetsUploadsFinish(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		process, answers, conn := signalled(t, sig)
		io.WriteString(conn, "o")
		wantStatus(t, answers, http.StatusCreated)
		if err := process.Wait(); err != nil {
			t.Errorf("after %v: %v", sig, err)
		}
	}
}

func TestSecondSignalEndsTheProcess(t *testing.T) {
	process, _, _ := signalled(t, syscall.SIGTERM)
	process.Signal(syscall.SIGINT)
	if e, ok := errors.AsType[*exec.ExitError](process.Wait()); !ok || e.ExitCode() != 130 {
		t.Errorf("ended with %v; want status 130", e)
	}
}
