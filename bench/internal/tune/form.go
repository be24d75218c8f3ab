package tune

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gabriel-vasile/mimetype"

	"github.com/sluice-gateway/sluice/config"
	"github.com/sluice-gateway/sluice/handlers/sniff"
	"github.com/sluice-gateway/sluice/internal/mediatype"
	"github.com/sluice-gateway/sluice/upload"
)

// form is the upload that a route is measured with.
type form struct {
	fields []string
	files  []file
}

type file struct {
	field, name, mediaType string
	size                   int64
	// The content is that of the sample, or else made up of the kind.
	sample string
	kind   kind
}

func (f form) size() (size int64) {
	for _, file := range f.files {
		size += file.size
	}
	return size
}

func (f form) String() string {
	first := f.files[0]
	text := fmt.Sprintf("%s of made-up %s", roughly(first.size), first.mediaType)
	if first.sample != "" {
		text = fmt.Sprintf("%s (%s of %s)", first.name, roughly(first.size), first.mediaType)
	}
	if len(f.files) > 1 {
		text += fmt.Sprintf(", the first of %d files", len(f.files))
	}
	return text
}

var keyField = regexp.MustCompile(`\{field:([^}]+)\}`)

// planForm returns a form of about size bytes that a resolved route should
// take. Where no such form is found it returns a near one, since the route's
// own refusal is the best account of what is wrong.
func planForm(route config.Route, size int64, sample string) (f form, err error) {
	for _, match := range keyField.FindAllStringSubmatch(route.Key, -1) {
		f.fields = append(f.fields, match[1])
	}
	required, optional := fileFields(route.Validate)
	if sample != "" {
		given, err := sampleFile(sample)
		if err != nil {
			return f, err
		}
		fields := slices.Concat(required, optional)
		given.field = fields[max(0, slices.IndexFunc(fields, func(field string) bool { return given.fits(ruleFor(route, field)) }))]
		f.files = append(f.files, given)
		if i := slices.Index(required, given.field); i >= 0 {
			required = slices.Delete(required, i, i+1)
		}
	} else if len(required) == 0 {
		required = optional[:1]
	}

	// Of a request's limit, each part leaves this much for its headers.
	const overhead = 512
	count := int64(len(required) + len(f.files))
	request := int64(route.Limits.MaxRequestSize) - overhead*(count+int64(len(f.fields)))
	most := int64(route.Limits.MaxFileSize)
	for _, s := range route.Chain {
		most, request = tighter(most, s.Quota.File), tighter(request, s.Quota.Request)
	}
	for _, field := range required {
		rule := ruleFor(route, field)
		made := madeUpFile(route.Chain, rule)
		share := (min(size, request) - f.size()) / (count - int64(len(f.files)))
		made.field, made.size = field, max(tighter(min(share, most), rule.MaxSize), int64(rule.MinSize), 1)
		f.files = append(f.files, made)
	}
	return f, nil
}

func tighter(size int64, limit config.Size) int64 { return min(size, cmp.Or(int64(limit), size)) }

// fileFields returns a field for each file that the rules demand, and the
// fields, at least one, that may have a file.
func fileFields(rules map[string]config.Rule) (required, optional []string) {
	other := "file"
	for _, taken := rules[other]; taken; _, taken = rules[other] {
		other += "_"
	}
	for _, field := range slices.Sorted(maps.Keys(rules)) {
		rule := rules[field]
		if field == "*" {
			field = other
		}
		if rule.Required {
			rule.MinFiles = max(rule.MinFiles, 1)
		}
		required = append(required, slices.Repeat([]string{field}, rule.MinFiles)...)
		optional = append(optional, field)
	}
	if len(optional) == 0 {
		optional = []string{other}
	}
	return required, optional
}

func ruleFor(route config.Route, field string) config.Rule {
	if rule, ok := route.Validate[field]; ok {
		return rule
	}
	return route.Validate["*"]
}

func sampleFile(path string) (file, error) {
	info, err := os.Stat(path)
	if err != nil {
		return file{}, fmt.Errorf("--sample: %w", err)
	}
	if !info.Mode().IsRegular() || info.Size() == 0 {
		return file{}, fmt.Errorf("--sample: %s is empty, or not a plain file", path)
	}
	found, err := mimetype.DetectFile(path)
	if err != nil {
		return file{}, fmt.Errorf("--sample: %w", err)
	}
	return file{name: filepath.Base(path), mediaType: mediatype.Bare(found.String()), size: info.Size(), sample: path}, nil
}

// fits reports whether the rule takes the file's name, size and type.
func (f file) fits(rule config.Rule) bool {
	rules := upload.Rules{"*": {Extensions: rule.Extensions, MinSize: int64(rule.MinSize), MaxSize: int64(rule.MaxSize)}}
	return rules.Precheck(upload.Part{Name: f.name}, f.size) == nil && allows(rule.Types, f.mediaType)
}

func allows(patterns []string, mediaType string) bool {
	return len(patterns) == 0 || mediatype.MatchAny(patterns, mediaType)
}

// madeUpFile returns a file, without field and size, that passes the chain's
// sniffing and the rule.
func madeUpFile(chain []config.Step, rule config.Rule) file {
	has := func(name string) bool {
		return slices.ContainsFunc(chain, func(s config.Step) bool { return s.Name == name })
	}
	choices := slices.Clone(kinds)
	if has("compress") { // text first: a compressor passes over random bytes at little cost
		slices.SortStableFunc(choices, func(a, b kind) int { return min(len(b.row), 1) - min(len(a.row), 1) })
	}
	var made file
	for _, k := range append(choices, choices[0]) { // if none passes, the first is left
		head, _ := io.ReadAll(k.open(4096))
		found := mimetype.Detect(head)
		made = file{name: "t" + found.Extension(), mediaType: mediatype.Bare(found.String()), kind: k}
		if passesSniffing(chain, head, made.mediaType) && allows(rule.Types, made.mediaType) {
			break
		}
	}
	if !has("sniff") && !allows(rule.Types, made.mediaType) { // the client's word counts
		made.mediaType = strings.ReplaceAll(rule.Types[0], "*", "x-sample")
	}
	if len(rule.Extensions) > 0 {
		made.name = "t." + slices.MinFunc(rule.Extensions, func(a, b string) int { return len(a) - len(b) })
	}
	return made
}

// passesSniffing asks for a type that the lists name, and not only admit, as text/plain does CSV.
func passesSniffing(chain []config.Step, head []byte, mediaType string) bool {
	for _, s := range chain {
		if !allows(s.Sniff.Allow, mediaType) {
			return false
		}
		h := sniff.Handler{Allow: s.Sniff.Allow, Deny: s.Sniff.Deny}
		if h.NewFile(upload.FileInfo{Attributes: new(upload.Attributes)}) != nil {
			return false
		}
		if _, err := h.ReceiveChunk(head, 0); err != nil {
			return false
		}
		if _, err := h.Flush(); err != nil {
			return false
		}
	}
	return true
}
