package testenv

import (
	"encoding/hex"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// The one signature that Clamd knows: any file that holds the harmless text
// ClamdVirus is reported under a name that starts with ClamdVirusName.
const (
	ClamdVirus     = "sluice-test-signature-7f3a91c04be2"
	ClamdVirusName = "Sluice.Test.Signature"
)

// ClamdServer is a running clamd.
type ClamdServer struct {
	*Process
	// Address is its HOST:PORT, and Socket the path of its Unix socket.
	Address, Socket string
}

// Clamd starts a real clamd with a database of one signature. Each of extra is a
// line of clamd.conf, such as "StreamMaxLength 1M".
func Clamd(t testing.TB, extra ...string) *ClamdServer {
	t.Helper()
	program := Program(t, "clamd")
	// Not t.TempDir: the path of a socket must be short.
	dir, err := os.MkdirTemp("", "clamd")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })

	s := &ClamdServer{Address: FreeAddr(t), Socket: filepath.Join(dir, "clamd.sock")}
	host, port, _ := net.SplitHostPort(s.Address)
	settings := append([]string{
		"Foreground yes",
		"DatabaseDirectory " + dir, "TemporaryDirectory " + dir,
		"TCPAddr " + host, "TCPSocket " + port, "LocalSocket " + s.Socket,
	}, extra...)
	if !slices.Contains(extra, "AlertExceedsMax no") {
		settings = append(settings, "AlertExceedsMax yes")
	}
	for name, text := range map[string]string{
		"clamd.conf": strings.Join(settings, "\n"),
		"test.ndb":   ClamdVirusName + ":0:*:" + hex.EncodeToString([]byte(ClamdVirus)),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s.Process = Start(t, exec.Command(program, "--config-file", filepath.Join(dir, "clamd.conf")))
	s.WaitListening(t, s.Address)
	// clamd binds its Unix socket second; an answer shows that it has got past that.
	conn, err := net.Dial("tcp", s.Address)
	if err == nil {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(listenTimeout))
		if _, err = conn.Write([]byte("zPING\x00")); err == nil {
			_, err = conn.Read(make([]byte, len("PONG\x00")))
		}
	}
	if err != nil {
		t.Fatalf("clamd does not answer: %v", err)
	}
	return s
}
