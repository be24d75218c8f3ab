//go:build services

package e2e

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

const module = "github.com/sluice-gateway/sluice"

// offline returns the settings of a go command that needs no network: modules
// come from the user's cache. It builds with the flags of `make build` and `make
// dist`, and so shares their compiled packages.
func offline(t *testing.T) []string {
	testenv.Binary(t) // fills the cache
	cache := strings.TrimSpace(run(t, command("", nil, "go", "env", "GOMODCACHE")))
	return []string{
		"GOPROXY=file://" + filepath.Join(cache, "cache", "download"), "GOSUMDB=off", "GOTOOLCHAIN=local", "GOWORK=off",
		"GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0",
	}
}

func TestTheGoGuideInAnotherModule(t *testing.T) {
	dir, addr, env := t.TempDir(), testenv.FreeAddr(t), offline(t)
	write(t, dir, "main.go", []byte(replace(t, block(t, "docs/guides/go.md", "go", "package main"), "127.0.0.1:3000", addr)))
	run(t, command(dir, env, "go", "mod", "init", "example.com/site"))
	run(t, command(dir, env, "go", "mod", "edit", "-replace", module+"="+testenv.Root(t), "-require", module+"@v0.0.0"))
	// In place of `go mod tidy`, which would download what the dependencies' tests need.
	run(t, command(dir, env, "go", "build", "-mod=mod", "-o", "site", "."))

	linked := run(t, command(dir, env, "go", "version", "-m", "site"))
	if heavy := regexp.MustCompile(`aws|redis|prometheus|fiber/v3`).FindString(regexp.MustCompile(`h1:\S+|=>.*`).ReplaceAllString(linked, "")); heavy != "" {
		t.Errorf("the program links %s:\n%s", heavy, linked)
	}
	testenv.Start(t, command(dir, nil, filepath.Join(dir, "site"))).WaitListening(t, addr)
	c := client{t: t, base: "http://" + addr}
	for _, data := range [][]byte{random(1000), random(5 * mib)} {
		path := strings.TrimSpace(string(c.post("/upload", data).want(201).body))
		if string(read(t, dir, path)) != string(data) {
			t.Errorf("%s is not the file of %d bytes", path, len(data))
		}
	}
	c.post("/upload", nil).want(422)
}

// snapshot commits the working tree to a new repository, and returns the settings
// under which git finds the module there, and the commit.
func snapshot(t *testing.T) (env []string, commit string) {
	repo, root := t.TempDir(), testenv.Root(t)
	config := fmt.Sprintf("[user]\nname = test\nemail = test@example.com\n[safe]\ndirectory = *\n[url %q]\ninsteadOf = https://%s\n", "file://"+repo, module)
	env = []string{"GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_GLOBAL=" + write(t, t.TempDir(), "gitconfig", []byte(config))}
	git := func(args ...string) string {
		return run(t, command(root, env, testenv.Program(t, "git"), append([]string{"--git-dir", repo}, args...)...))
	}
	git("init", "--bare", "--initial-branch", "main")
	git("--work-tree", root, "add", "--all")
	git("--work-tree", root, "commit", "--quiet", "--message", "Snapshot")
	return env, strings.TrimSpace(git("rev-parse", "main"))
}

// privateModules returns a module cache that borrows the dependencies' sources
// from the user's, so that the snapshot stays out of that one.
func privateModules(t *testing.T, env []string) string {
	private, root := t.TempDir(), testenv.Root(t)
	shared := strings.TrimSpace(run(t, command("", nil, "go", "env", "GOMODCACHE")))
	list := run(t, command(root, env, "go", "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Dir}}{{end}}{{end}}", "./app/cmd/sluice"))
	for dir := range strings.Lines(list) {
		name, err := filepath.Rel(shared, strings.TrimSpace(dir))
		must(t, err)
		path, version, _ := strings.Cut(name, "@")
		for _, entry := range []string{name, filepath.Join("cache", "download", path, "@v", version+".ziphash")} {
			must(t, os.MkdirAll(filepath.Dir(filepath.Join(private, entry)), 0o755))
			if err := os.Symlink(filepath.Join(shared, entry), filepath.Join(private, entry)); !errors.Is(err, fs.ErrExist) {
				must(t, err)
			}
		}
	}
	return private
}

func TestGoInstallFromGit(t *testing.T) {
	git, commit := snapshot(t)
	bin, env := t.TempDir(), offline(t)
	env = slices.Concat(env, git, []string{"GOPRIVATE=" + module, "GONOPROXY=" + module, "GOBIN=" + bin, "GOMODCACHE=" + privateModules(t, env)})
	run(t, command(t.TempDir(), env, "go", "install", "-modcacherw", module+"/app/cmd/sluice@main"))

	binary := filepath.Join(bin, "sluice")
	if got := run(t, command("", nil, binary, "version")); !regexp.MustCompile(`^sluice v0\.0\.0-\d{14}-` + commit[:12] + ` go`).MatchString(got) {
		t.Errorf("the version of commit %s is %q", commit, got)
	}
	client{t: t, base: serveWith(t, binary).url}.takesAnUpload()
}

func TestReleaseArchive(t *testing.T) {
	out, elsewhere, platform := t.TempDir(), t.TempDir(), runtime.GOOS+"/"+runtime.GOARCH
	run(t, command(testenv.Root(t), offline(t), "go", "run", "./scripts/dist", "-version", "v1.2.3", "-out", out, "-platforms", platform))
	name := "sluice_v1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	if got, want := string(read(t, out, "SHA256SUMS")), fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(read(t, out, name+".tar.gz")), name); got != want {
		t.Fatalf("SHA256SUMS holds %q, want %q", got, want)
	}
	run(t, command(elsewhere, nil, testenv.Program(t, "tar"), "-xzf", filepath.Join(out, name+".tar.gz")))

	for _, needed := range []string{"docs/guides/production.md", "docs/img/page.png", "deploy/sluice.service", "python/sluice-django/sluice_django/py.typed"} {
		read(t, elsewhere, name, needed)
	}
	binary := filepath.Join(elsewhere, name, "sluice")
	if got := run(t, command("", nil, binary, "version")); !strings.HasPrefix(got, "sluice v1.2.3 go") || !strings.Contains(got, platform) {
		t.Errorf("the version is %q", got)
	}
	c := client{t: t, base: serveWith(t, binary).url}
	c.takesAnUpload()
	c.get("/").want(200) // the page needs no file beside the binary
}
