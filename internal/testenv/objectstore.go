package testenv

import (
	"os/exec"
	"strings"
	"testing"
)

// ObjectStore is a server with one bucket.
type ObjectStore struct {
	// Endpoint is the URL that Env points at: the server's own, or that of the
	// proxy after Via.
	Endpoint string
	Bucket   string
	// Dir is the directory in which versitygw keeps the bucket's objects, each as
	// a file named by its key. Other servers have none.
	Dir string

	scheme  string
	addr    string
	command func() *exec.Cmd
	process *Process
}

// ObjectStores start a server of each kind, with an empty bucket, until the test ends.
var ObjectStores = map[string]func(testing.TB) *ObjectStore{
	"versitygw": StartS3, "minio": StartMinIO, "fake-gcs-server": StartGCS, "azurite": StartAzurite,
}

func newObjectStore(t testing.TB, scheme string) *ObjectStore {
	t.Helper()
	addr := FreeAddr(t)
	return &ObjectStore{Endpoint: "http://" + addr, Bucket: "uploads", scheme: scheme, addr: addr}
}

// Stop kills the server.
func (s *ObjectStore) Stop() { s.process.Kill() }

// Restart starts a stopped server again, with the same address. An S3 server still
// has its objects.
func (s *ObjectStore) Restart(t testing.TB) {
	t.Helper()
	s.process = Start(t, s.command())
	s.process.WaitListening(t, s.addr)
}

// URL returns the storage address of a prefix in the bucket.
func (s *ObjectStore) URL(prefix string) string { return s.scheme + "://" + s.Bucket + "/" + prefix }

// Via returns the server as it is reached through a proxy. Stop and restart
// the original, not the result.
func (s *ObjectStore) Via(proxy *FaultProxy) *ObjectStore {
	via := *s
	via.Endpoint = proxy.URL
	return &via
}

// Env returns NAME=value pairs to append to a child's environment. They lead the
// vendor's library to this server alone, whatever the user's own settings, so that
// it never looks for credentials at a metadata service.
func (s *ObjectStore) Env() []string {
	switch s.scheme {
	case "gs":
		return []string{"STORAGE_EMULATOR_HOST=" + s.Endpoint}
	case "azure":
		return []string{"AZURE_STORAGE_CONNECTION_STRING=" + s.connectionString()}
	}
	return s.awsEnv()
}

// Setenv applies Env to this process until the test ends.
func (s *ObjectStore) Setenv(t testing.TB) {
	t.Helper()
	for _, pair := range s.Env() {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}
