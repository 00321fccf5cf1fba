package load

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
)

// Child is a client in a process of its own, with its standard input and output.
type Child interface {
	io.ReadWriter
	Signal(syscall.Signal) error
	// End kills it, and reports whether it had failed by itself.
	End() (failed bool)
}

// Spawner starts a Child that runs Hold, or else Serve, until ctx ends.
type Spawner func(ctx context.Context, hold bool, addrs []string) (Child, error)

// HoldFlag makes the program of Command run Hold.
const HoldFlag = "hold"

// Command spawns a program. The addresses are appended to its arguments.
func Command(program string, args ...string) Spawner {
	return func(ctx context.Context, hold bool, addrs []string) (Child, error) {
		args := append(slices.Clone(args), strings.Join(addrs, ","))
		if hold {
			args = append(args, "--"+HoldFlag)
		}
		cmd := exec.CommandContext(ctx, program, args...)
		// In a group of its own, the terminal's signals miss it. If it is paused when this
		// process dies, the system sends SIGHUP to that orphaned group.
		cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
		in, inErr := cmd.StdinPipe()
		out, outErr := cmd.StdoutPipe()
		return process{out, in, cmd}, errors.Join(inErr, outErr, cmd.Start())
	}
}

type process struct {
	io.Reader
	io.Writer
	cmd *exec.Cmd
}

func (p process) Signal(signal syscall.Signal) error { return p.cmd.Process.Signal(signal) }

func (p process) End() (failed bool) {
	_ = p.cmd.Process.Kill() // it may have ended already
	_ = p.cmd.Wait()         // ProcessState has the outcome
	return p.cmd.ProcessState.ExitCode() > 0
}
