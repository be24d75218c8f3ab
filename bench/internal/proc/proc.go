// Package proc starts servers, and reads what they cost from the kernel. It
// measures on Linux only.
package proc

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"time"
)

// Process is a running program with the workers that it forks.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
}

// Start runs cmd in a process group of its own, and waits until it listens on addr.
func Start(ctx context.Context, cmd *exec.Cmd, addr string) (*Process, error) {
	if err := start(cmd); err != nil {
		return nil, err
	}
	p := &Process{cmd, make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(p.done)
	}()
	for {
		if conn, err := net.Dial("tcp", addr); err == nil {
			conn.Close()
			return p, nil
		}
		select {
		case <-time.After(2 * time.Millisecond):
		case <-p.done:
			p.Stop()
			return nil, fmt.Errorf("%s ended before it listened: %v", cmd.Path, cmd.ProcessState)
		case <-ctx.Done():
			p.Stop()
			return nil, fmt.Errorf("waiting for %s to listen: %w", cmd.Path, context.Cause(ctx))
		}
	}
}

// Stop kills the process and its workers.
func (p *Process) Stop() {
	killGroup(p.cmd.Process)
	<-p.done
}

// Family returns the process and the workers that it has now.
func (p *Process) Family() Family { return group(p.cmd.Process.Pid) }

// FreeAddr returns a loopback address on which nothing listens.
func FreeAddr() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// Family is the ids of processes that are measured as one.
type Family []int

// CPU returns the time that all threads have run, in user and kernel mode, to
// the nanosecond.
func (f Family) CPU() (time.Duration, error) { return sum(f, cpuTime) }

// SettledCPU is CPU once the processes have come to rest, so that it includes
// work that they put off until after their answer. It waits at most a second.
func (f Family) SettledCPU() (time.Duration, error) {
	const step = 4 * time.Millisecond
	before, err := f.CPU()
	for waited := time.Duration(0); err == nil && waited < time.Second; waited += step {
		time.Sleep(step)
		var now time.Duration
		if now, err = f.CPU(); now-before < step/20 {
			return now, err
		}
		before = now
	}
	return before, err
}

// PeakMemory returns the sum of the largest resident sizes since ResetPeak.
func (f Family) PeakMemory() (int64, error) { return sum(f, peakMemory) }

// ResetPeak lowers the peak to the present resident size, and returns that.
func (f Family) ResetPeak() (int64, error) { return sum(f, resetPeak) }

func sum[T ~int64](f Family, read func(pid int) (T, error)) (total T, _ error) {
	for _, pid := range f {
		value, err := read(pid)
		if err != nil {
			return 0, fmt.Errorf("measuring process %d: %w", pid, err)
		}
		total += value
	}
	return total, nil
}
