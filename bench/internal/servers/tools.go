package servers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// Tools says where the programs are.
type Tools struct {
	// Root is the checkout.
	Root string
	// Sluice is the gateway's binary.
	Sluice string
	// Peers is where Build puts the peers' binary.
	Peers string
	// Installed is the directory that scripts/install-services fills.
	Installed string
}

// FindTools returns the places for the checkout around the working directory.
func FindTools() (*Tools, error) {
	root, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	for !exists(filepath.Join(root, "bench", "peers", "go.mod")) {
		if root == filepath.Dir(root) {
			return nil, errors.New("the bench suite runs inside a checkout of Sluice")
		}
		root = filepath.Dir(root)
	}
	home, _ := os.UserHomeDir()
	cache := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(home, ".cache"))
	return &Tools{
		Root: root, Sluice: filepath.Join(root, "bin", "sluice"), Peers: filepath.Join(root, "bin", "bench-peers"),
		Installed: cmp.Or(os.Getenv("TOOLS_DIR"), filepath.Join(cache, "sluice")),
	}, nil
}

// Build builds the peers, as `make build` builds Sluice, if one of servers needs that.
func (t *Tools) Build(ctx context.Context, servers []Server) error {
	if !slices.ContainsFunc(servers, func(s Server) bool { return s.built }) {
		return nil
	}
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false", "-o", t.Peers, ".")
	cmd.Dir, cmd.Env = t.source(""), append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the peers: %w\n%s", err, out)
	}
	return nil
}

func (t *Tools) source(name string) string { return filepath.Join(t.Root, "bench", "peers", name) }

func (t *Tools) nodeModules() string { return filepath.Join(t.Installed, "npm", "node_modules") }

// program returns the path of a program, or "".
func (t *Tools) program(name string) string {
	for _, candidate := range []string{filepath.Join(t.Installed, "bin", name), name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}

// python returns an interpreter that has Django and gunicorn, or "".
var python = sync.OnceValue(func() string {
	for _, candidate := range []string{"/usr/bin/python3", "python3"} {
		if out, err := exec.Command(candidate, "-c", "import django, gunicorn, sys; print(sys.executable)").Output(); err == nil {
			return strings.TrimSpace(string(out))
		}
	}
	return ""
})

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
