package proc

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Supported returns nil where processes can be measured.
func Supported() error { return nil }

func start(cmd *exec.Cmd) error {
	// Should the suite be killed, SIGTERM lets a server take its workers along.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return startOnServerCores(cmd)
}

func killGroup(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) }

func group(leader int) Family {
	family := Family{leader}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != leader {
			if id, err := syscall.Getpgid(pid); err == nil && id == leader {
				family = append(family, pid)
			}
		}
	}
	return family
}

// cpuTime reads the clock that clock_getcpuclockid(3) names. It counts threads
// that have ended, and is not rounded to ticks as /proc/PID/stat is.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano()), err
}

func peakMemory(pid int) (int64, error) {
	value := field(fmt.Sprintf("/proc/%d/status", pid), "VmHWM")
	if value == "" {
		return 0, errors.New("it has ended")
	}
	return kilobytes(value)
}

func resetPeak(pid int) (int64, error) {
	if err := os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0); err != nil {
		return 0, err
	}
	return peakMemory(pid)
}

// field returns a value from a file of "name: value" lines.
func field(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func kilobytes(value string) (int64, error) {
	n, err := strconv.ParseInt(strings.TrimSuffix(value, " kB"), 10, 64)
	return n << 10, err
}
