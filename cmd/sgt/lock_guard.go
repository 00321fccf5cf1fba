package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

const guardCommandName = "lock-guard"

// guardCommand runs a command for "sgt lock", which gives its orders through a pipe:
// a byte means stop, and the end of the pipe means kill.
func guardCommand() *cobra.Command {
	cmd := &cobra.Command{Use: guardCommandName + " -- COMMAND [ARG...]", Hidden: true, Args: cobra.MinimumNArgs(1)}
	grace := cmd.Flags().Duration("grace", 0, "the time between SIGTERM and SIGKILL")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		const ordersFD = 3
		syscall.CloseOnExec(ordersFD)
		orders := os.NewFile(ordersFD, "orders")
		interrupted, release := interruptibleAsParent(cmd)
		defer release()
		stopping, stop := context.WithCancel(interrupted)
		defer stop()
		kill := make(chan struct{})
		go func() {
			defer close(kill)
			for {
				if _, err := orders.Read(make([]byte, 1)); err != nil {
					return
				}
				stop()
			}
		}()
		return supervise(exec.Command(args[0], args[1:]...), stopping.Done(), kill, *grace)
	}
	return cmd
}

// interruptibleAsParent is interruptible for a command that starts another. It
// ignores no signal, since the other would inherit that.
func interruptibleAsParent(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT}
	return signal.NotifyContext(cmd.Context(), slices.DeleteFunc(signals, signal.Ignored)...) // as under nohup
}

// supervise runs cmd, and returns its exit status once it and all its descendants have
// ended. They get SIGTERM when stop is closed or cmd exits, and SIGKILL after grace or
// when kill is closed.
func supervise(cmd *exec.Cmd, stop, kill <-chan struct{}, grace time.Duration) error {
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	family, err := startFamily(cmd)
	if err != nil {
		return err
	}
	var status syscall.WaitStatus
	exited, gone := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(gone)
		reap(func(pid int, ended syscall.WaitStatus) {
			if pid == cmd.Process.Pid && !isClosed(exited) { // an orphan may get the same number later
				status = ended
				close(exited)
			}
		})
		for family.signal(0) {
			time.Sleep(killEvery)
		}
	}()
	select {
	case <-exited:
	case <-stop:
	case <-kill:
	}
	if !isClosed(kill) {
		family.signal(syscall.SIGTERM)
		select {
		case <-gone:
		case <-kill:
		case <-time.After(grace):
		}
	}
	for !isClosed(gone) {
		family.signal(syscall.SIGKILL)
		select {
		case <-gone:
		case <-time.After(killEvery):
		}
	}
	if status.Signaled() {
		return exitStatus(128 + status.Signal()) // as a shell has it
	}
	return exitStatus(status.ExitStatus())
}

// killEvery catches the processes that were started during the last round.
const killEvery = 10 * time.Millisecond

// reap returns when this process has no child left.
func reap(ended func(pid int, status syscall.WaitStatus)) {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, 0, nil)
		if err == nil {
			ended(pid, status)
		} else if !errors.Is(err, syscall.EINTR) {
			return
		}
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
