package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/client/lock"
)

// exitStatus is the code of a program that has said all there is to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

type lockFlags struct {
	name             string
	ttl, wait, grace time.Duration
}

func lockCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "lock KEY -- COMMAND [ARG...]",
		SuggestFor: []string{"flock", "mutex", "elect"},
		Short:      "Run a command while holding a lock",
		Long: `Wait for the lock in order of arrival, run the command with a fencing token in
SGT_LOCK_TOKEN, and exit with its code.

When the command exits, or at Ctrl-C, all processes that it has started get SIGTERM,
and SIGKILL after --grace. The lock is released once they have stopped. If the lock
is lost, they get SIGKILL at once, and the exit code is 2.`,
		Example: "  sgt lock locks/backup -- ./backup.sh\n  sgt lock --wait 5s locks/cron -- make report",
	}
	var to target
	to.register(cmd, 10*time.Second, "give up if the cluster has not answered after this long")
	f := lockFlags{ttl: 10 * time.Second, grace: 10 * time.Second}
	host, _ := os.Hostname() // the name is only for show
	cmd.Flags().StringVar(&f.name, "name", "", "the holder's name, as others see it; by default HOST:PID")
	cmd.Flags().Var((*duration)(&f.ttl), "ttl", "how long others wait for a holder that has died")
	cmd.Flags().Var((*duration)(&f.wait), "wait", "exit with 1 if the lock is not free after this long; by default wait for ever")
	cmd.Flags().Var((*duration)(&f.grace), "grace", "the time between SIGTERM and SIGKILL")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
			return misuse(cmd, errors.New("give one key, then -- and the command"))
		}
		if _, err := exec.LookPath(args[1]); err != nil { // rather than after the wait
			return err
		}
		if f.name == "" {
			f.name = fmt.Sprintf("%s:%d", host, os.Getpid())
		}
		ctx, stop := interruptibleAsParent(cmd)
		defer stop()
		db, err := to.dial(ctx)
		if err != nil {
			return orInterrupted(ctx, err)
		}
		defer db.Close()
		held, err := f.acquire(ctx, db, args[0])
		if err != nil {
			return orInterrupted(ctx, err)
		}
		outcome := runGuarded(ctx, held, f.grace, args[1:])
		err = held.Release(context.WithoutCancel(ctx))
		if errors.Is(err, lock.ErrLost) {
			return fmt.Errorf("%w; the command has been stopped, and may not have finished", err)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "sgt: the lock could not be released, and will expire")
		}
		return outcome
	}
	return cmd
}

func (f lockFlags) acquire(ctx context.Context, db *client.DB, key string) (*lock.Held, error) {
	if f.wait > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.wait)
		defer cancel()
	}
	held, err := lock.Campaign(ctx, db, []byte(key), f.name, f.ttl)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, negative{fmt.Errorf("the lock %.200q was not to be had within %v", key, f.wait)}
	}
	return held, err
}

// runGuarded returns once the command and all that it has started have stopped. It runs
// them under a guard, a second process that outlives this one if this one is killed.
func runGuarded(ctx context.Context, held *lock.Held, grace time.Duration, command []string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	theirs, orders, err := os.Pipe()
	if err != nil {
		return err
	}
	defer orders.Close()
	defer theirs.Close()
	guard := exec.Command(self, append([]string{guardCommandName, "--grace", grace.String(), "--"}, command...)...)
	guard.Env, guard.ExtraFiles = append(os.Environ(), fmt.Sprint("SGT_LOCK_TOKEN=", held.Token())), []*os.File{theirs}
	defer context.AfterFunc(ctx, func() { _, _ = orders.Write([]byte{0}) })() // fails only if the guard has gone
	defer context.AfterFunc(held.Context(), func() { orders.Close() })()
	// This waits for orphans too, in case it is the guard that is killed.
	return supervise(guard, nil, nil, 0)
}
