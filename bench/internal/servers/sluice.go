package servers

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice-gateway/sluice/bench/internal/payload"
	"github.com/sluice-gateway/sluice/bench/internal/proc"
)

// The ways in which Sluice is set up.
const (
	// Sluice is the default gateway, which computes CRC32C.
	Sluice = "sluice"
	// SluiceBare has no digest in its chain.
	SluiceBare = "sluice-bare"
	// SluiceVote has a digest that votes for chunks of 4 KiB.
	SluiceVote = "sluice-vote4k"
	// SluiceHTTP1 and SluiceHTTP2 have http2 on, and differ in what their clients speak.
	SluiceHTTP1 = "sluice-http1"
	SluiceHTTP2 = "sluice-http2"
)

// Setting changes how Sluice is started. Its key is binary, env.NAME, route.KEY
// for the one route, or a key of the config file, with dots for nesting.
type Setting struct {
	key, text string
	value     yaml.Node
}

// ParseSetting reads KEY=VALUE. The value of a config key is YAML.
func ParseSetting(text string) (s Setting, err error) {
	if s.key, s.text, _ = strings.Cut(text, "="); s.key == "" || s.text == "" {
		return s, fmt.Errorf("%q is not KEY=VALUE", text)
	}
	switch {
	case s.key == "binary":
		if s.text, err = exec.LookPath(s.text); err == nil {
			s.text, err = filepath.Abs(s.text)
		}
	case !strings.HasPrefix(s.key, "env."):
		var doc yaml.Node
		if err = yaml.Unmarshal([]byte(s.text), &doc); err == nil && len(doc.Content) == 0 {
			err = errors.New("it has no value")
		} else if err == nil {
			s.value = *doc.Content[0]
		}
	}
	if err != nil {
		return s, fmt.Errorf("%s: %w", s.key, err)
	}
	return s, nil
}

// Gateways returns each way of setting up Sluice, changed by settings.
func Gateways(settings []Setting) []Server {
	return []Server{
		gateway(Sluice, settings, "digest"),
		gateway(SluiceBare, settings),
		gateway(SluiceVote, settings, tree{"digest": tree{"chunk_size": "4KiB"}}),
		gateway(SluiceHTTP1, settings, "digest"),
		gateway(SluiceHTTP2, settings, "digest"),
	}
}

// Variants returns Gateways under other names, each to be held against its original.
func Variants(name string, settings []Setting) []Server {
	variants := Gateways(settings)
	for i := range variants {
		variants[i].Baseline = variants[i].Name
		variants[i].Name += "+" + name
	}
	return variants
}

// tree is a YAML mapping.
type tree map[string]any

func (t tree) set(key string, value any) {
	first, rest, nested := strings.Cut(key, ".")
	if nested {
		child, ok := t[first].(tree)
		if !ok {
			child = tree{}
		}
		child.set(rest, value)
		value = child
	}
	t[first] = value
}

// chains are the steps that do each Work.
var chains = map[Work][]any{
	Service: {
		tree{"quota": tree{"owner": "1TiB"}}, tree{"sniff": tree{"allow": []string{"image/*"}}},
		tree{"digest": tree{"algorithms": []string{"sha256"}}},
	},
	Hashes: {tree{"digest": tree{"algorithms": []string{"sha256", "md5"}}}},
	Gzip:   {"compress"},
}

// gateway returns Sluice with steps ahead of the one that takes the bytes.
func gateway(name string, settings []Setting, steps ...any) Server {
	s := Server{Name: name, Sluice: true, CRC32C: func(s Sink) bool { return !s.IsApplication() }, HTTP2: name == SluiceHTTP2}
	if len(steps) == 0 {
		s.CRC32C = never
	}
	s.command = func(t *Tools, in *Instance) (_ *exec.Cmd, err error) {
		last, storage := "store", cmp.Or(in.Store, filepath.Join(in.Dir, "store"))
		switch in.Sink {
		case Discard:
			last = "discard"
		case S3:
			storage, in.Files = "s3://"+bucket, filepath.Join(in.Files, "files")
		default:
			in.Files = filepath.Join(storage, "files")
		}
		route := tree{"path": "/upload", "chain": append(slices.Clone(steps), last)}
		config := tree{"listen": in.Addr, "storage": storage, "fsync": in.Sink == Sync, "routes": []tree{route}}
		if in.Work != "" {
			route["chain"] = append(slices.Clone(chains[in.Work]), last)
		}
		if in.Work == Service {
			config.set("auth.jwt.secret", payload.Secret)
		}
		if in.Sink.IsApplication() {
			config = tree{"listen": in.Addr, "storage": storage, "upstream": "http://" + in.upstream}
		}
		if name == SluiceHTTP1 || name == SluiceHTTP2 {
			config["http2"] = true
		}
		if in.TLS {
			config["tls"] = tree{"cert_file": in.certFile, "key_file": in.certFile}
		}
		if in.Admin {
			if in.AdminAddr, err = proc.FreeAddr(); err != nil {
				return nil, err
			}
			config["admin_listen"] = in.AdminAddr
		}
		binary, env := t.Sluice, []string(nil)
		for _, setting := range settings {
			if variable, ok := strings.CutPrefix(setting.key, "env."); ok {
				env = append(env, variable+"="+setting.text)
			} else if key, ok := strings.CutPrefix(setting.key, "route."); ok {
				route.set(key, &setting.value)
			} else if setting.key == "binary" {
				binary = setting.text
			} else {
				config.set(setting.key, &setting.value)
			}
		}
		if !exists(binary) {
			return nil, fmt.Errorf("%s is missing: run `make build`", binary)
		}
		text, err := yaml.Marshal(config)
		if err != nil {
			return nil, err
		}
		file := filepath.Join(in.Dir, "sluice.yaml")
		cmd := exec.Command(binary, "serve", "--config", file)
		cmd.Env = env
		return cmd, os.WriteFile(file, text, 0o644)
	}
	return s
}
