package proc

import (
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"
)

const workerCPU, workerMemory = 50 * time.Millisecond, 48 << 20

// TestMain plays a server whose worker does all the work, and then listens.
func TestMain(m *testing.M) {
	switch os.Getenv("ROLE") {
	case "":
		os.Exit(m.Run())
	case "master":
		worker := exec.Command(os.Args[0])
		worker.Env = append(os.Environ(), "ROLE=worker")
		worker.Run()
	case "worker":
		memory := make([]byte, workerMemory)
		for i := 0; i < len(memory); i += 4096 {
			memory[i] = 1
		}
		for used := time.Duration(0); used < workerCPU; {
			used, _ = cpuTime(os.Getpid())
		}
		l, _ := net.Listen("tcp", os.Getenv("ADDR"))
		time.Sleep(time.Minute)
		l.Close()
		runtime.KeepAlive(memory)
	}
}

func TestWorkersAreMeasuredAndStopped(t *testing.T) {
	addr, err := FreeAddr()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(os.Args[0])
	cmd.Env = []string{"ROLE=master", "ADDR=" + addr}
	p, err := Start(t.Context(), cmd, addr)
	if err != nil {
		t.Fatal(err)
	}
	family := p.Family()
	cpu, cpuErr := family.SettledCPU()
	memory, memoryErr := family.PeakMemory()
	p.Stop()
	if len(family) != 2 || cpu < workerCPU || memory < workerMemory || cpuErr != nil || memoryErr != nil {
		t.Fatalf("processes %v used %v and %d bytes: %v, %v", family, cpu, memory, cpuErr, memoryErr)
	}
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if _, err := family[1:].PeakMemory(); err != nil {
			break
		} else if time.Now().After(deadline) {
			t.Fatal("the worker outlived its server")
		}
	}
}

func TestAServerThatEndsIsAnError(t *testing.T) {
	addr, _ := FreeAddr()
	if _, err := Start(t.Context(), exec.Command("sh", "-c", "exit 3"), addr); err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Fatal(err)
	}
}
