//go:build services && linux

package scan

import (
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/testenv"
)

// TestNEON runs the tests of the scanner, and of the packages built on it, on
// an emulated arm64 CPU. The emulator's log shows that the NEON kernel ran.
func TestNEON(t *testing.T) {
	qemu := testenv.Program(t, "qemu-aarch64")
	for _, pkg := range []string{"upload/internal/scan", "upload/internal/split", "upload"} {
		dir := filepath.Join(testenv.Root(t), pkg)
		if tests, _ := filepath.Glob(filepath.Join(dir, "*_test.go")); len(tests) == 0 {
			continue
		}
		t.Run(filepath.Base(pkg), func(t *testing.T) {
			binary, log := filepath.Join(t.TempDir(), "arm64.test"), filepath.Join(t.TempDir(), "qemu.log")
			build := exec.Command("go", "test", "-c", "-vet=off", "-tags=", "-o", binary)
			build.Dir = dir
			build.Env = append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0")
			if out, err := build.CombinedOutput(); err != nil {
				t.Fatalf("building for arm64: %v\n%s", err, out)
			}

			kernel := symbol(t, binary, "scan.findNEON")
			run := exec.Command(qemu, "-cpu", "cortex-a72",
				"-d", "in_asm", "-dfilter", fmt.Sprintf("%#x+%#x", kernel.Value, kernel.Size), "-D", log,
				binary, "-test.short")
			run.Dir = dir
			if err := testenv.Start(t, run).Wait(); err != nil {
				t.Fatalf("the tests fail on arm64: %v", err)
			}
			if ran, err := os.ReadFile(log); !strings.Contains(string(ran), kernel.Name) {
				t.Fatalf("the tests pass, but %s never ran (reading the log: %v)", kernel.Name, err)
			}
		})
	}
}

func symbol(t *testing.T, binary, name string) elf.Symbol {
	f, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	symbols, err := f.Symbols()
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range symbols {
		if strings.HasSuffix(strings.TrimSuffix(s.Name, ".abi0"), name) {
			return s
		}
	}
	t.Fatalf("%s is not linked in", name)
	return elf.Symbol{}
}
