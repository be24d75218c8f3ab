package testenv

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
)

// AzureAccount is the account of StartAzurite's server.
const AzureAccount = "sluicetest"

// AzureKey is that account's key.
var AzureKey = base64.StdEncoding.EncodeToString([]byte("sluice-test-secret"))

// once makes requests that leave no connection open.
var once = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func request(method, url, body string) (status int, err error) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return 0, err
	}
	resp, err := once.Do(req)
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, resp.Body.Close()
}

// StartGCS runs fake-gcs-server with an empty bucket until the test ends.
func StartGCS(t testing.TB) *ObjectStore {
	t.Helper()
	s, program := newObjectStore(t, "gs"), Program(t, "fake-gcs-server")
	host, port, _ := net.SplitHostPort(s.addr)
	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "-scheme", "http", "-host", host, "-port", port, "-public-host", host,
			"-external-url", s.Endpoint, "-backend", "memory", "-log-level", "error")
		cmd.Env = []string{}
		return cmd
	}
	s.Restart(t)
	if status, err := request(http.MethodPost, s.Endpoint+"/storage/v1/b", fmt.Sprintf(`{"name":%q}`, s.Bucket)); status != http.StatusOK {
		t.Fatalf("creating the bucket: %d, %v", status, err)
	}
	return s
}

// StartAzurite runs Azurite with an empty container until the test ends.
func StartAzurite(t testing.TB) *ObjectStore {
	t.Helper()
	s, node, dir := newObjectStore(t, "azure"), Program(t, "node"), t.TempDir()
	script := filepath.Join(NodeModules(t), "azurite", "dist", "src", "blob", "main.js")
	host, port, _ := net.SplitHostPort(s.addr)
	s.command = func() *exec.Cmd {
		cmd := exec.Command(node, script, "--blobHost", host, "--blobPort", port,
			"--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent")
		cmd.Dir, cmd.Env = dir, []string{"AZURITE_ACCOUNTS=" + AzureAccount + ":" + AzureKey}
		return cmd
	}
	s.Restart(t)
	client, err := container.NewClientFromConnectionString(s.connectionString(), s.Bucket,
		&container.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: once}})
	if err == nil {
		_, err = client.Create(t.Context(), nil)
	}
	if err != nil {
		t.Fatalf("creating the container: %v", err)
	}
	return s
}

func (s *ObjectStore) connectionString() string {
	return fmt.Sprintf("AccountName=%s;AccountKey=%s;BlobEndpoint=%s/%[1]s", AzureAccount, AzureKey, s.Endpoint)
}
