package proc

import (
	"errors"
	"os"
	"os/exec"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// ownCores and serverCores are empty until Pin.
var ownCores, serverCores unix.CPUSet

// Pin moves this process to the last of its cores for good, and has later
// servers run on the others.
func Pin() error {
	if err := unix.SchedGetaffinity(0, &serverCores); err != nil {
		return err
	}
	if serverCores.Count() < 2 {
		serverCores.Zero()
		return errors.New("pinning takes at least two cores")
	}
	last := 0
	for core, left := 0, serverCores.Count(); left > 0; core++ {
		if serverCores.IsSet(core) {
			last, left = core, left-1
		}
	}
	serverCores.Clear(last)
	ownCores.Set(last)
	runtime.GOMAXPROCS(1)
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		if failed := unix.SchedSetaffinity(id, &ownCores); !errors.Is(failed, unix.ESRCH) {
			err = errors.Join(err, failed)
		}
	}
	return err
}

// startOnServerCores starts cmd, which inherits the cores of the thread that forks it.
func startOnServerCores(cmd *exec.Cmd) error {
	if serverCores.Count() == 0 {
		return cmd.Start()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := unix.SchedSetaffinity(0, &serverCores); err != nil {
		return err
	}
	defer func() { _ = unix.SchedSetaffinity(0, &ownCores) }()
	return cmd.Start()
}
