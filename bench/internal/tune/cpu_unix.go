//go:build linux || darwin || freebsd

package tune

import (
	"time"

	"golang.org/x/sys/unix"
)

func processCPU() time.Duration { return readClock(unix.CLOCK_PROCESS_CPUTIME_ID) }

func threadCPU() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }

func readClock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // fails only for a clock that the system lacks
	return time.Duration(t.Nano())
}
