package middleware_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestImportsStayLight(t *testing.T) {
	const module = "github.com/sluice-gateway/sluice/"
	for pkg, links := range map[string]struct {
		own    string
		others []string
	}{
		"app/fiberupload":  {"gofiber/fiber/v2", []string{"gofiber/fiber/v3"}},
		"app/fiber3upload": {"gofiber/fiber/v3", []string{"gofiber/fiber/v2"}},
		"app/httpupload":   {"net/http", []string{"fiber", "fasthttp"}},
	} {
		out, err := exec.Command("go", "list", "-deps", module+"upload", module+"handlers", module+pkg).CombinedOutput()
		if err != nil || !strings.Contains(string(out), links.own+"\n") {
			t.Fatalf("go list: %v\n%s", err, out)
		}
		for dep := range strings.Lines(string(out)) {
			for _, heavy := range append(links.others, "s3store", "aws", "minio", "redis", "redsync", "pgx", "prometheus", "tusd") {
				if strings.Contains(dep, heavy) {
					t.Errorf("%s links %s", pkg, dep)
				}
			}
		}
	}
}
