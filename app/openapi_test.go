package app

import (
	"context"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestOpenAPIMatchesTheGateway(t *testing.T) {
	s := start(t, "routes: [{path: /upload, validate: {'*': {}}, chain: [by-name, {digest: {algorithms: [crc32c, sha256, md5]}}, compress, store]}]", withByName)
	doc, err := openapi3.NewLoader().LoadFromData([]byte(s.get("/openapi.yaml").want(200).Text))
	if err == nil {
		err = doc.Validate(context.Background())
	}
	if err != nil {
		t.Fatal(err)
	}

	// A path is compared up to its first parameter, and HEAD goes with GET.
	parameter := regexp.MustCompile(`/?([{:*].*)?$`)
	operation := func(method, path string) string {
		return strings.Replace(method, "HEAD", "GET", 1) + " " + parameter.ReplaceAllString(path, "")
	}
	documented, served := map[string]bool{}, map[string]bool{}
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			documented[operation(method, path)] = true
		}
	}
	for _, endpoint := range s.current.Load().edge.Endpoints {
		for _, method := range slices.Concat(endpoint.At, endpoint.Below) {
			served[operation(method, endpoint.Path)] = true
		}
	}
	// The uploaders' requests are picked by more than their method, so they are tried.
	f := series{server: s, text: "aaaabbbb", id: someUUID}
	transfer := s.post("/upload", formOf("filepond={}"), "Upload-Length: 8").want(200)
	piece := f.flow(0)
	for _, r := range []*reply{
		f.ask(0), f.ask(1), piece, transfer, s.do("HEAD", "/upload?patch="+transfer.Text, nil),
		s.do("PATCH", "/upload?patch="+transfer.Text, strings.NewReader("aaaa"), "Upload-Offset: 0", "Upload-Name: a", "Content-Type: application/offset+octet-stream"),
		s.do("DELETE", "/upload", strings.NewReader(transfer.Text)),
	} {
		method := r.Request.Method
		served[operation(method, "/upload")] = true
		if op := doc.Paths.Find("/upload").GetOperation(method); op == nil || op.Responses.Status(r.StatusCode) == nil {
			t.Errorf("%s %s gets %d, which is not documented", method, r.Request.URL, r.StatusCode)
		}
	}
	if !maps.Equal(documented, served) {
		t.Errorf("documented %q\nserved     %q", slices.Sorted(maps.Keys(documented)), slices.Sorted(maps.Keys(served)))
	}

	owned := start(t, twoOwners+"routes: [{path: /upload, expire_after: 1h, chain: [{quota: {owner: 1MB}}, digest, compress, store]}]")
	owned.post("/upload", formOf("f@a=x", "f@b=x"), as(annKey)).created()

	// Clients must expect new members, but the document must know all of today's.
	for _, schema := range doc.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}
	for _, tt := range []struct {
		schema string
		answer *reply
	}{
		{"Result", s.post("/upload", formOf("a=1", "f@a=x", "f@skip=x"), "X-Progress-ID: p").want(201)},
		{"Piece", piece},
		{"List", owned.get("/files?limit=1", as(annKey)).want(200)},
		{"Progress", s.get("/progress/p").want(200)},
		{"Problem", s.post("/upload", formOf("f@a=")).want(422)},
	} {
		var value any
		if err = json.Unmarshal([]byte(tt.answer.Text), &value); err == nil {
			err = doc.Components.Schemas[tt.schema].Value.VisitJSON(value)
		}
		if err != nil {
			t.Errorf("%s: %v", tt.schema, err)
		}
	}
}
