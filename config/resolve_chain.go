package config

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
)

var builtinSteps = []string{"quota", "sniff", "digest", "clamav", "compress", "progress", "log", "store", "discard"}

// stepName returns a built-in's name in lower case, and any other as it is.
func stepName(name string) string {
	name = strings.TrimSpace(name)
	if lower := strings.ToLower(name); slices.Contains(builtinSteps, lower) {
		return lower
	}
	return name
}

// optionFields returns chunk_size, and then the options of the built-in that s names.
func (s *Step) optionFields() []field {
	fields := []field{{"chunk_size", reflect.ValueOf(&s.ChunkSize).Elem()}}
	options, ok := map[string]any{
		"quota": &s.Quota, "sniff": &s.Sniff, "digest": &s.Digest, "clamav": &s.ClamAV, "compress": &s.Compress,
	}[s.Name]
	if !ok {
		return fields
	}
	return append(fields, fieldsOf(reflect.ValueOf(options).Elem())...)
}

func (r *resolver) chain(steps []Step, authenticated, relays bool, path string) []Step {
	steps = slices.Clone(steps)
	if len(steps) == 0 && !relays {
		steps = []Step{{Name: "digest"}, {Name: "store"}}
	}
	for i := range steps {
		r.step(&steps[i], authenticated, item(path, i))
	}
	if !relays { // which has no step whose place matters
		r.order(steps, path)
	}
	return steps
}

func (r *resolver) step(s *Step, authenticated bool, path string) {
	if s.Name = stepName(s.Name); s.Name == "" {
		r.add(path, "needs a handler's name")
	}
	path = child(path, s.Name)
	s.Options = maps.Clone(s.Options)
	r.chunkSize(s.ChunkSize, child(path, "chunk_size"))

	switch s.Name {
	case "quota":
		if s.Quota == (QuotaOptions{}) {
			r.add(path, "bounds nothing; give it file, request or owner")
		}
		if s.Quota.Owner > 0 && !authenticated {
			r.add(child(path, "owner"), "the route is anonymous, so its uploads have no owner to count against; give it auth")
		}
	case "sniff":
		s.Sniff.Allow = each(s.Sniff.Allow, child(path, "allow"), r.mediaType)
		s.Sniff.Deny = each(s.Sniff.Deny, child(path, "deny"), r.mediaType)
	case "digest":
		if len(s.Digest.Algorithms) == 0 {
			s.Digest.Algorithms = []string{"crc32c"}
		}
		s.Digest.Algorithms = each(s.Digest.Algorithms, child(path, "algorithms"), func(name, path string) string {
			return r.word(strings.ReplaceAll(name, "-", ""), path, "crc32c", "sha256", "md5")
		})
	case "clamav":
		s.ClamAV.Address = cmp.Or(s.ClamAV.Address, "127.0.0.1:3310")
		if a := s.ClamAV.Address; !isAddress(a) && (!strings.ContainsAny(a, `/\`) || strings.Contains(a, "://")) {
			r.add(child(path, "address"), "needs clamd's HOST:PORT, or the path of its Unix socket")
		}
	case "compress":
		s.Compress.Format = r.word(cmp.Or(s.Compress.Format, "gzip"), child(path, "format"), "gzip", "zstd")
		if top := map[string]int{"gzip": 9, "zstd": 22}[s.Compress.Format]; top > 0 && s.Compress.Level > top {
			r.add(child(path, "level"), "the levels of %s go from 1 to %d", s.Compress.Format, top)
		}
	}
}

// order refuses a chain in which a handler would not see what it is there for.
func (r *resolver) order(steps []Step, path string) {
	keeper, compressed := "", false
	for i, s := range steps {
		at := item(path, i)
		switch {
		case keeper != "":
			r.add(at, "%s comes after %s, which keeps the bytes, so it would never see one; put it before %s", s.Name, keeper, keeper)
		case s.Name == "store", s.Name == "discard":
			keeper = s.Name
		case compressed && (s.Name == "sniff" || s.Name == "clamav" || s.Name == "digest"):
			r.add(at, "%s comes after compress, so it would see compressed bytes and not the file; put it before compress", s.Name)
		case compressed && s.Name == "quota" && s.Quota.Owner > 0:
			r.add(at, "quota comes after compress, but an owner is charged for files as they were sent; put it before compress")
		case compressed && s.Name == "compress":
			r.add(at, "compress comes twice, and a file can have only one coding")
		case s.Name == "compress":
			compressed = true
		}
	}
	if keeper == "" && slices.Contains(builtinSteps, steps[len(steps)-1].Name) {
		r.add(path, "no handler keeps the bytes; end the chain with store or discard")
	}
}
