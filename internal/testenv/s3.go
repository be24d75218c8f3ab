package testenv

import (
	"context"
	"encoding/base64"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

const (
	s3AccessKey = "sluice-test"
	s3SecretKey = "sluice-test-secret"
	s3Region    = "us-east-1"

	// MinIOKey names the key in the KMS of StartMinIO's server.
	MinIOKey = "sluice-key"
)

// S3 is an ObjectStore that speaks S3.
type S3 = ObjectStore

// StartS3 runs versitygw with an empty bucket until the test ends.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	s, program, root := newObjectStore(t, "s3"), Program(t, "versitygw"), t.TempDir()
	s.Dir = makeBucket(t, root, s.Bucket)
	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "--port", s.addr, "--region", s3Region, "--keep-alive", "--quiet", "posix", root)
		cmd.Env = []string{"ROOT_ACCESS_KEY=" + s3AccessKey, "ROOT_SECRET_KEY=" + s3SecretKey, "AWS_EC2_METADATA_DISABLED=true"}
		return cmd
	}
	s.Restart(t)
	return s
}

// StartMinIO runs MinIO with an empty bucket until the test ends.
func StartMinIO(t testing.TB) *S3 {
	t.Helper()
	s, program, root, home := newObjectStore(t, "s3"), Program(t, "minio"), t.TempDir(), t.TempDir()
	makeBucket(t, root, s.Bucket)
	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, "server", "--quiet", "--address", s.addr, root)
		cmd.Env = []string{
			"HOME=" + home, "MINIO_ROOT_USER=" + s3AccessKey, "MINIO_ROOT_PASSWORD=" + s3SecretKey,
			"MINIO_KMS_SECRET_KEY=" + MinIOKey + ":" + base64.StdEncoding.EncodeToString(make([]byte, 32)),
			"MINIO_UPDATE=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_BROWSER=off", "AWS_EC2_METADATA_DISABLED=true",
			"MINIO_CI_CD=on", // allows the system's own disk, and takes little memory
		}
		return cmd
	}
	s.Restart(t)
	// It listens before it can serve.
	for deadline := time.Now().Add(listenTimeout); ; time.Sleep(20 * time.Millisecond) {
		if status, _ := request(http.MethodGet, s.Endpoint+"/minio/health/cluster", ""); status == http.StatusOK {
			return s
		} else if time.Now().After(deadline) {
			t.Fatalf("MinIO's health is %d after %v", status, listenTimeout)
		}
	}
}

// Client returns a client of an S3 server, to look behind a store's back.
func (s *S3) Client() *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: &s.Endpoint, Region: s3Region, UsePathStyle: true, HTTPClient: once,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: s3AccessKey, SecretAccessKey: s3SecretKey}, nil
		}),
	})
}

func makeBucket(t testing.TB, root, name string) string {
	t.Helper()
	dir := filepath.Join(root, name)
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	return dir
}

func (s *S3) awsEnv() []string {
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
