package gcsstore

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"cloud.google.com/go/auth"
	"cloud.google.com/go/auth/credentials"

	"github.com/sluice-gateway/sluice/upload/storage"
	"github.com/sluice-gateway/sluice/upload/storage/internal/objectstore"
)

const scope = "https://www.googleapis.com/auth/devstorage.read_write"

// client makes requests with the credentials that Google's library finds.
//
// Google's storage clients are not used for the few calls that follow. Even the one
// for the JSON API links gRPC and OpenTelemetry, which cost every process some
// 5 MiB of memory, whether or not it uses this store.
type client struct {
	url       string
	emulated  bool
	transport *objectstore.Transport

	tokens       auth.TokenProvider // nil for an emulator
	quotaProject string
}

func emulatorAt(host string) *client {
	if !strings.Contains(host, "://") {
		host = "http://" + host
	}
	return &client{url: strings.TrimSuffix(strings.TrimSuffix(host, "/"), "/storage/v1"), emulated: true}
}

func (c *client) connect(ctx context.Context) error {
	if c.transport = objectstore.NewDefaultTransport(); c.emulated {
		return nil
	}
	found, err := credentials.DetectDefault(&credentials.DetectOptions{Scopes: []string{scope}})
	if err != nil {
		return err
	}
	c.tokens = found
	c.quotaProject, err = found.QuotaProjectID(ctx)
	return err
}

// escape makes a name one segment of a path.
func escape(name string) string { return strings.ReplaceAll(url.QueryEscape(name), "+", "%20") }

func (c *client) newRequest(ctx context.Context, method, path string, query url.Values, body io.Reader) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, body)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = query.Encode()
	if c.quotaProject != "" {
		request.Header.Set("X-Goog-User-Project", c.quotaProject)
	}
	if c.tokens == nil {
		return request, nil
	}
	token, err := c.tokens.Token(ctx)
	if err != nil {
		if refused, ok := errors.AsType[*auth.Error](err); !ok || refused.Temporary() {
			err = fmt.Errorf("%w: %w", storage.ErrUnavailable, err)
		}
		return nil, fmt.Errorf("%w: %w", errCredentials, err)
	}
	request.Header.Set("Authorization", "Bearer "+token.Value)
	return request, nil
}

// send returns a successful response, or one of the errors of a Bucket.
func (c *client) send(request *http.Request) (*http.Response, error) {
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, objectstore.Classify(err, 0, nil)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	var answer struct{ Error struct{ Message string } }
	if json.Unmarshal(text, &answer) != nil {
		answer.Error.Message = strings.TrimSpace(string(text))
	}
	r := refusal{response.StatusCode, answer.Error.Message}
	var kind error
	switch {
	case r.status == http.StatusNotFound && !r.says(lacksBucket):
		kind = storage.ErrNotFound
	case r.status == http.StatusBadRequest && (r.says("crc32c") || r.says("md5")):
		kind = objectstore.ErrChecksum
	}
	return nil, objectstore.Classify(r, r.status, kind)
}

// decode sends a request and reads its JSON answer.
func decode[T any](c *client, request *http.Request) (answer T, _ http.Header, err error) {
	response, err := c.send(request)
	if err != nil {
		return answer, nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return answer, nil, objectstore.Classify(err, 0, nil)
	}
	return answer, response.Header, json.Unmarshal(data, &answer)
}

func get[T any](ctx context.Context, c *client, path string, query url.Values) (answer T, _ http.Header, err error) {
	request, err := c.newRequest(ctx, http.MethodGet, path, query, nil)
	if err != nil {
		return answer, nil, err
	}
	return decode[T](c, request)
}

func post[T any, B resource | composition](ctx context.Context, c *client, path string, query url.Values, body B) (answer T, err error) {
	data, _ := json.Marshal(body) // it holds only strings and numbers
	request, err := c.newRequest(ctx, http.MethodPost, path, query, bytes.NewReader(data))
	if err != nil {
		return answer, err
	}
	request.Header.Set("Content-Type", "application/json")
	answer, _, err = decode[T](c, request)
	return answer, err
}

var errCredentials = errors.New("getting an access token")

const lacksBucket = "bucket does not exist"

// refusal is an answer that is no success.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string {
	return fmt.Sprintf("Cloud Storage answered %d %s", r.status, r.message)
}

func (r refusal) says(words string) bool { return strings.Contains(strings.ToLower(r.message), words) }

// advice says what to change after a failure of Open.
func advice(err error) string {
	switch r, _ := errors.AsType[refusal](err); {
	case r.status == http.StatusNotFound:
		return "; create the bucket first"
	case r.says("kms"):
		return "; check s3.kms_key, and that the project's Cloud Storage service agent may use the key"
	case r.says("storage class"):
		return "; check s3.storage_class"
	case errors.Is(err, errCredentials), r.status == http.StatusUnauthorized, r.status == http.StatusForbidden:
		return "; check GOOGLE_APPLICATION_CREDENTIALS, or the attached service account, and that it has roles/storage.objectUser on the bucket"
	case errors.Is(err, storage.ErrUnavailable):
		return "; check the network, and STORAGE_EMULATOR_HOST if it is set"
	}
	return ""
}
