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
	doc, err := openapi3.NewLoader().LoadFromData([]byte(s.get(openAPIPath).want(200).Text))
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
	for _, route := range s.router().GetRoutes(true) {
		served[operation(route.Method, route.Path)] = true
	}
	if !maps.Equal(documented, served) {
		t.Errorf("documented %q\nserved     %q", slices.Sorted(maps.Keys(documented)), slices.Sorted(maps.Keys(served)))
	}

	// Clients must expect new members, but the document must know all of today's.
	for _, schema := range doc.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}
	for _, tt := range []struct {
		schema string
		answer *reply
	}{
		{"Result", s.post("/upload", formOf("a=1", "f@a=x", "f@skip=x"), "X-Progress-ID: p").want(201)},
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
