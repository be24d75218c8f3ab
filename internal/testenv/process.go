package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	stopTimeout = 10 * time.Second
	shownOutput = 16 << 10
)

// Process is a program that a test started.
type Process struct {
	cmd    *exec.Cmd
	output lockedBuffer
	done   chan struct{}
	err    error
}

// Start runs cmd until the test ends; do not call cmd.Wait. Standard output and
// error are captured unless cmd sets them, and logged if the test fails. On
// Linux the process also dies when the test process does.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	if cmd.WaitDelay == 0 {
		cmd.WaitDelay = time.Second // a child of the process may hold its output open
	}
	tieToParent(cmd)

	started := make(chan error)
	go func() {
		// Linux signals the child when the thread that started it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			p.err = cmd.Wait()
			close(p.done)
		}
	}()
	if err := <-started; err != nil {
		t.Fatalf("starting %s: %v", cmd, err)
	}
	t.Cleanup(func() {
		p.Kill()
		if out := p.Output(); t.Failed() && out != "" {
			t.Logf("end of the output of %s:\n%s", cmd, out[max(0, len(out)-shownOutput):])
		}
	})
	return p
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Output returns what the process has printed so far.
func (p *Process) Output() string { return p.output.String() }

// Done is closed once the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Signal sends sig to the process and does not wait.
func (p *Process) Signal(sig os.Signal) error { return p.cmd.Process.Signal(sig) }

// Wait waits for the process to end and returns its error, as exec.Cmd.Wait does.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// WaitListening is the function of that name, but fails at once if the process ends.
func (p *Process) WaitListening(t testing.TB, addr string) {
	t.Helper()
	waitListening(t, addr, p.done)
}

// Kill ends the process as `kill -9` does, on Linux with its children, and
// waits for it. It does nothing if the process has ended.
func (p *Process) Kill() {
	select {
	case <-p.done:
	default:
		kill(p.cmd.Process)
		<-p.done
	}
}

// Stop sends SIGTERM and waits for the process, killing it after ten seconds.
// Wait then tells how it ended.
func (p *Process) Stop() {
	if p.Signal(syscall.SIGTERM) == nil {
		select {
		case <-p.done:
		case <-time.After(stopTimeout):
		}
	}
	p.Kill()
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
