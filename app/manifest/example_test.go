package manifest_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/app/manifest"
)

const secret = "a secret shared with the gateway"

func ExampleVerify() {
	handler := func(w http.ResponseWriter, r *http.Request) {
		m, err := manifest.Verify(r, secret)
		if err != nil || m.Route != "/upload" {
			http.Error(w, "not from the gateway", http.StatusForbidden)
			return
		}
		for _, f := range m.Files {
			fmt.Println(m.Owner, r.PostFormValue("title"), f.Name, f.Key)
		}
		w.WriteHeader(http.StatusCreated)
	}

	// Sign plays the gateway's part in a test of the handler.
	body := manifest.FormField + "=" +
		url.QueryEscape(`{"route":"/upload","owner":"ann","files":[{"name":"a.txt","key":"2026/a.txt"}]}`) + "&title=hello"
	r := httptest.NewRequest("POST", "/uploads", strings.NewReader(body))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set(manifest.SignatureHeader, manifest.Forwarded.Sign([]byte(body), secret, time.Now()))
	handler(httptest.NewRecorder(), r)
	// Output: ann hello a.txt 2026/a.txt
}

func ExampleVerifyWebhook() {
	handler := func(w http.ResponseWriter, r *http.Request) {
		event, err := manifest.VerifyWebhook(r, secret)
		if err != nil {
			http.Error(w, "not from the gateway", http.StatusForbidden)
			return
		}
		fmt.Println(event.ID, event.Fields.Get("title"), len(event.Files))
	}

	body := `{"id":"5d41402a","fields":{"title":["hello"]},"files":[{"name":"a.txt"}]}`
	r := httptest.NewRequest("POST", "/hooks/sluice", strings.NewReader(body))
	r.Header.Set(manifest.SignatureHeader, manifest.Webhook.Sign([]byte(body), secret, time.Now()))
	handler(httptest.NewRecorder(), r)
	// Output: 5d41402a hello 1
}
