package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	s3AccessKey = "sluice-test"
	s3SecretKey = "sluice-test-secret"
	s3Region    = "us-east-1"
)

// S3 is a versitygw server with one bucket.
type S3 struct {
	// Endpoint is the URL that Env points at: the server's own, or that of the
	// proxy after Via.
	Endpoint string
	Bucket   string
	// Dir is the directory in which the server keeps the bucket's objects, each
	// as a file named by its key.
	Dir string

	addr    string
	process *Process
}

// StartS3 runs a server with an empty bucket until the test ends.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	s := &S3{Bucket: "uploads", addr: FreeAddr(t)}
	s.Endpoint = "http://" + s.addr
	s.Dir = filepath.Join(t.TempDir(), s.Bucket)
	if err := os.Mkdir(s.Dir, 0o755); err != nil {
		t.Fatal(err)
	}
	s.Restart(t)
	return s
}

// Stop kills the server.
func (s *S3) Stop() { s.process.Kill() }

// Restart starts a stopped server again, with the same address and objects.
func (s *S3) Restart(t testing.TB) {
	t.Helper()
	cmd := exec.Command(Program(t, "versitygw"), "--port", s.addr, "--region", s3Region,
		"--keep-alive", "--quiet", "posix", filepath.Dir(s.Dir))
	cmd.Env = []string{
		"ROOT_ACCESS_KEY=" + s3AccessKey, "ROOT_SECRET_KEY=" + s3SecretKey, "AWS_EC2_METADATA_DISABLED=true",
	}
	s.process = Start(t, cmd)
	s.process.WaitListening(t, s.addr)
}

// URL returns the storage address of a prefix in the bucket.
func (s *S3) URL(prefix string) string { return "s3://" + s.Bucket + "/" + prefix }

// Via returns the server as it is reached through a proxy. Stop and restart
// the original, not the result.
func (s *S3) Via(proxy *FaultProxy) *S3 {
	via := *s
	via.Endpoint = proxy.URL
	return &via
}

// Env returns NAME=value pairs to append to a child's environment. They lead
// the AWS SDK to this server alone, whatever the user's own settings, and
// switch instance-metadata lookups off.
func (s *S3) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL=" + s.Endpoint,
		"AWS_ENDPOINT_URL_S3=" + s.Endpoint,
		"AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=false",
		"AWS_REGION=" + s3Region,
		"AWS_ACCESS_KEY_ID=" + s3AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + s3SecretKey,
		"AWS_SESSION_TOKEN=",
		"AWS_PROFILE=",
		"AWS_DEFAULT_PROFILE=",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_WEB_IDENTITY_TOKEN_FILE=",
		"AWS_CONTAINER_CREDENTIALS_FULL_URI=",
		"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=",
		"AWS_EC2_METADATA_DISABLED=true",
	}
}

// Setenv applies Env to this process until the test ends.
func (s *S3) Setenv(t testing.TB) {
	t.Helper()
	for _, pair := range s.Env() {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}
