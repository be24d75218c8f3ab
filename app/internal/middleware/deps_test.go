package middleware_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestImportsStayLight(t *testing.T) {
	const module = "github.com/sluice-gateway/sluice/"
	for pkg, fiber := range map[string][2]string{"app/fiberupload": {"v2", "v3"}, "app/fiber3upload": {"v3", "v2"}} {
		out, err := exec.Command("go", "list", "-deps", module+"upload", module+"handlers", module+pkg).CombinedOutput()
		if err != nil || !strings.Contains(string(out), "gofiber/fiber/"+fiber[0]+"\n") {
			t.Fatalf("go list: %v\n%s", err, out)
		}
		for dep := range strings.Lines(string(out)) {
			for _, heavy := range []string{"gofiber/fiber/" + fiber[1], "s3store", "aws", "minio", "redis", "redsync", "prometheus", "tusd"} {
				if strings.Contains(dep, heavy) {
					t.Errorf("%s links %s", pkg, dep)
				}
			}
		}
	}
}
