package upload_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/upload"
)

func fileToCheck(field, name, contentType string, size int64) *upload.File {
	return &upload.File{Part: upload.Part{Field: field, Name: name, ContentType: contentType}, Size: size}
}

// violationCodes lists an error's violations as field:file:code.
func violationCodes(t *testing.T, err error) string {
	t.Helper()
	if err == nil {
		return ""
	}
	v, ok := errors.AsType[*upload.ValidationError](err)
	if e := upload.AsError(err); !ok || e.Status != 422 || e.Code != "validation_failed" || e.Detail != err.Error() {
		t.Fatalf("got %#v", e)
	}
	var codes []string
	for _, field := range slices.Sorted(maps.Keys(v.Fields)) {
		for _, violation := range v.Fields[field] {
			codes = append(codes, field+":"+violation.File+":"+violation.Code)
		}
	}
	return strings.Join(codes, " ")
}

func TestValidate(t *testing.T) {
	type files = []*upload.File
	photo, empty := fileToCheck("f", "été.PNG", "image/png", 10), fileToCheck("f", "e", "", 0)
	disguised := fileToCheck("f", "x.png", "image/png", 10)
	disguised.DetectedType = "text/html"
	packed := fileToCheck("f", "z.tar.gz", "", 20)
	packed.Encoding, packed.DecodedSize = "gzip", 1000
	for i, c := range []struct {
		rule  upload.Rule
		files files
		want  string
	}{
		{upload.Rule{}, nil, ""},
		{upload.Rule{Required: true}, files{fileToCheck("other", "a", "", 0)}, "f::required"},
		{upload.Rule{}, files{empty}, "f:e:empty"},
		{upload.Rule{AllowEmpty: true}, files{empty}, ""},
		{upload.Rule{
			MaxNameLength: 7, MinSize: 10, MaxSize: 10, Extensions: []string{"jpg", ".png"}, Types: []string{"image/*"}, MinFiles: 1, MaxFiles: 1,
		}, files{photo}, ""},
		{upload.Rule{MaxNameLength: 6, MinSize: 11, MinFiles: 2}, files{photo}, "f:été.PNG:name_too_long f:été.PNG:too_small f::too_few_files"},
		{upload.Rule{MaxSize: 9, MaxFiles: 1}, files{photo, disguised}, "f:été.PNG:too_large f:x.png:too_large f::too_many_files"},
		{upload.Rule{Types: []string{"image/png"}}, files{disguised, photo}, "f:x.png:type_not_allowed"},
		{upload.Rule{MaxSize: 999, Extensions: []string{"tar.gz"}}, files{packed}, "f:z.tar.gz:too_large"},
		{upload.Rule{Extensions: []string{"ng"}}, files{photo}, "f:été.PNG:extension_not_allowed"},
	} {
		form := upload.Form{Files: c.files}
		if got := violationCodes(t, form.Validate(upload.Rules{"f": c.rule})); got != c.want {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}

func TestValidateOtherFields(t *testing.T) {
	form := upload.Form{Files: []*upload.File{fileToCheck("own", "a", "", 9)}}
	for i := range 30 {
		form.Files = append(form.Files, fileToCheck(fmt.Sprint("f", i), "b", "", 9))
	}
	err := form.Validate(upload.Rules{"own": {}, "*": {MaxSize: 8, MaxFiles: 29}})
	got := violationCodes(t, err)
	if !strings.HasPrefix(got, "*::too_many_files f0:b:too_large") || strings.Count(got, "too_large") != 30 ||
		!strings.HasSuffix(err.Error(), "and 21 more") {
		t.Errorf("got %s\n%v", got, err)
	}
}

func TestPrecheck(t *testing.T) {
	rules := upload.Rules{"*": {MaxSize: 10, Extensions: []string{"png"}, Types: []string{"image/png"}, MinFiles: 2}}
	for _, c := range []struct {
		name   string
		length int64
		want   string
	}{
		{"a.png", -1, ""}, {"a.png", 10, ""}, {"a.png", 11, "f:a.png:too_large"}, {"a.png", 0, "f:a.png:empty"},
		{"a.exe", -1, "f:a.exe:extension_not_allowed"},
	} {
		if got := violationCodes(t, rules.Precheck(upload.Part{Field: "f", Name: c.name}, c.length)); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestPrecheckSingle(t *testing.T) {
	for want, rules := range map[string]upload.Rules{
		"":                               {"f": {Required: true, MinFiles: 1, MaxFiles: 1}, "g": {MaxFiles: 1}, "*": {}},
		"f::too_few_files":               {"f": {MinFiles: 2}},
		"*::too_few_files":               {"*": {Required: true, MinFiles: 2}},
		"g::required":                    {"g": {Required: true}, "*": {Required: true}},
		"*::required":                    {"f": {}, "*": {Required: true}},
		"f:a:too_large g::too_few_files": {"f": {MaxSize: 4}, "g": {MinFiles: 1}},
	} {
		file := fileToCheck("f", "a", "", 5)
		form := upload.Form{Files: []*upload.File{file}}
		early, late := violationCodes(t, rules.PrecheckSingle(file.Part, 5)), violationCodes(t, form.Validate(rules))
		if early != want || late != want {
			t.Errorf("got %q before the bytes and %q after them, want %q", early, late, want)
		}
	}
}

func TestViolationsNameTheirSetting(t *testing.T) {
	form := upload.Form{Files: []*upload.File{fileToCheck("f", "a.wav", "audio/x-wav", 9), fileToCheck("f", "b.wav", "audio/wave", 9)}}
	for want, rule := range map[string]upload.Rule{
		"validate.max_size 8":        {MaxSize: 8, MinFiles: 3},
		"validate.min_size 10":       {MinSize: 10},
		"validate.max_name_length 4": {MaxNameLength: 4},
		"validate.extensions 0":      {Extensions: []string{"png"}},
		"validate.types 0":           {Types: []string{"audio/mpeg"}},
		"validate.min_files 3":       {MinFiles: 3},
		"validate.max_files 1":       {MaxFiles: 1, Types: []string{"audio/wav"}},
	} {
		if e := upload.AsError(form.Validate(upload.Rules{"f": rule})); fmt.Sprint(e.Setting, " ", e.Limit) != want {
			t.Errorf("got %#v, want %s", e, want)
		}
	}
}
