package auth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/upload"
)

const maxAnswerSize = 64 << 10

// asker leaves the decision to the application.
type asker struct {
	url     string
	timeout time.Duration
	client  *http.Client
}

func newAsker(ctx context.Context, cfg config.Ask) *asker {
	return &asker{cfg.URL, cmp.Or(time.Duration(cfg.Timeout), 5*time.Second), newClient(ctx, maxAnswerSize)}
}

func (a *asker) ask(ctx context.Context, req Request) (Grant, error) {
	ctx, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	failed := func(err error) (Grant, error) {
		return Grant{}, unavailable(fmt.Errorf("asking auth.ask.url: %w", withoutURL(err)))
	}
	question, err := http.NewRequestWithContext(ctx, http.MethodGet, a.url, nil)
	if err != nil {
		return failed(err)
	}
	question.Header = questionHeader(req)
	answer, err := a.client.Do(question)
	if err != nil {
		return failed(err)
	}
	defer func() { _ = answer.Body.Close() }()
	body, err := io.ReadAll(answer.Body)

	switch status := answer.StatusCode; {
	case status == http.StatusUnauthorized:
		return Grant{}, upload.Errorf(status, "unauthenticated", "the application does not know who the request is from")
	case status == http.StatusForbidden:
		return Grant{}, forbidden("the application does not allow this request")
	case status/100 != 2:
		return failed(fmt.Errorf("the answer has status %d, not 2xx, 401 or 403", status))
	case err != nil:
		return failed(fmt.Errorf("reading the answer, which may have %v: %w", config.Size(maxAnswerSize), err))
	}
	grant, err := readAnswer(answer.Header, body)
	if err != nil {
		return failed(fmt.Errorf("the answer's %w", err))
	}
	return grant, nil
}

// questionHeader copies the client's headers and adds what the gateway knows.
func questionHeader(req Request) http.Header {
	h := http.Header{}
	var connection []string
	for _, value := range req.Header.PeekAll(fasthttp.HeaderConnection) {
		connection = append(connection, string(value))
	}
	for key, value := range req.Header.All() {
		name := string(key)
		if !withheld(name) && !httpguts.HeaderValuesContainsToken(connection, name) {
			addValid(h, name, string(value))
		}
	}
	addValid(h, "X-Forwarded-Method", string(req.Header.Method()))
	addValid(h, "X-Forwarded-Uri", string(req.Header.RequestURI()))
	addValid(h, "X-Forwarded-Host", string(req.Header.Host()))
	addValid(h, "X-Forwarded-For", req.ClientIP)
	addValid(h, "Sluice-Action", string(req.Action))
	addValid(h, "Sluice-Route", req.Route)
	addValid(h, "Sluice-File-Id", req.FileID)
	if length := req.Header.ContentLength(); length > 0 {
		h.Set("Sluice-Content-Length", strconv.Itoa(length))
	}
	return h
}

// addValid leaves out what net/http would refuse to send. It copies value,
// because the transport may outlive the request whose buffer holds it.
func addValid(h http.Header, name, value string) {
	if value != "" && httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
		h.Add(name, strings.Clone(value))
	}
}

// withheld reports whether a client's header is about its connection, its body
// or the answer that it wants, or could pass for the gateway's word. CGI-style
// servers read "_" as "-".
func withheld(name string) bool {
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	switch name {
	case "connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "proxy", "host",
		"expect", "digest", "repr-digest", "range", "accept", "accept-encoding",
		"forwarded", "x-real-ip", "x-http-method-override":
		return true
	}
	return slices.ContainsFunc([]string{"proxy-", "content-", "if-", "x-forwarded-", "x-original-", "sluice-", "x-sluice-"},
		func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// readAnswer returns the Grant in an answer's headers and JSON body.
func readAnswer(header http.Header, body []byte) (Grant, error) {
	claims := map[string]any{}
	if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff"))); bytes.HasPrefix(body, []byte("{")) {
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.UseNumber()
		if decoder.Decode(&claims) != nil || decoder.InputOffset() != int64(len(body)) {
			return Grant{}, errors.New("body is not valid JSON")
		}
	}
	for claim, name := range map[string]string{
		"owner": "Sluice-Owner", claimMaxSize: "Sluice-Max-Size", claimTypes: "Sluice-Types", claimKeyPrefix: "Sluice-Key-Prefix",
	} {
		values := header.Values(name)
		if len(values) == 0 {
			continue
		}
		value := strings.Join(values, ",")
		if other, inBody := claims[claim]; inBody && fmt.Sprint(other) != value || len(values) > 1 && claim != claimTypes {
			return Grant{}, fmt.Errorf("%s is given twice", claim)
		}
		claims[claim] = value
	}
	return readGrant(claims, "owner")
}
