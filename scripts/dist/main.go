// Command dist writes the release archives and their checksums. Run it from the
// root of the checkout, as `make dist` does.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const allPlatforms = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

// companions go into each archive beside the program: the manual, and the files
// that its guides use. The patterns leave out what pip and Python generate.
var companions = []string{
	"LICENSE", "README.md", "docs/*.md", "docs/*/*", "deploy/*",
	"python/*/LICENSE", "python/*/pyproject.toml", "python/*/sluice_django/*.py", "python/*/sluice_django/py.typed",
}

func main() {
	version := flag.String("version", "dev", "the version to stamp into binaries and names")
	out := flag.String("out", "dist", "the directory to write to")
	platforms := flag.String("platforms", allPlatforms, "comma-separated OS/ARCH pairs")
	flag.Parse()
	log.SetFlags(0)
	if err := release(*version, *out, strings.Split(*platforms, ",")); err != nil {
		log.Fatal("dist: ", err)
	}
}

func release(version, out string, platforms []string) error {
	if version == "" || strings.ContainsAny(version, `/\ `) {
		return fmt.Errorf("version %q cannot be part of a file name", version)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		name, data, err := pack(version, platform)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		if err := os.WriteFile(filepath.Join(out, name), data, 0o644); err != nil {
			return err
		}
		fmt.Println(filepath.Join(out, name))
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// pack returns the name and content of one platform's archive. Its files lie in
// a directory of the same name.
func pack(version, platform string) (string, []byte, error) {
	goos, goarch, ok := strings.Cut(platform, "/")
	if !ok {
		return "", nil, fmt.Errorf("want a platform such as those in %s", allPlatforms)
	}
	dir := fmt.Sprintf("sluice_%s_%s_%s", version, goos, goarch)
	program, extension, archive := "sluice", ".tar.gz", tarGz
	if goos == "windows" {
		program, extension, archive = "sluice.exe", ".zip", zipped
	}

	var files []file
	for _, pattern := range companions {
		names, _ := fs.Glob(os.DirFS("."), pattern)
		if len(names) == 0 {
			return "", nil, fmt.Errorf("no file matches %s; run this from the root of the checkout", pattern)
		}
		for _, name := range names {
			data, err := os.ReadFile(name)
			if err != nil {
				return "", nil, err
			}
			files = append(files, file{dir + "/" + name, 0o644, data})
		}
	}
	binary, err := build(version, goos, goarch)
	if err != nil {
		return "", nil, err
	}
	data, err := archive(append(files, file{dir + "/" + program, 0o755, binary}))
	return dir + extension, data, err
}

func build(version, goos, goarch string) ([]byte, error) {
	tmp, err := os.MkdirTemp("", "sluice-dist-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(tmp)
	path := filepath.Join(tmp, "sluice")
	cmd := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X main.version="+version, "-o", path, "./app/cmd/sluice")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("go build: %w", err)
	}
	return os.ReadFile(path)
}
