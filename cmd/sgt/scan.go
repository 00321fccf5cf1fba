package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/cli/shell"
	"github.com/sgtdb/sgt/internal/ops/longscan"
	"github.com/sgtdb/sgt/internal/text"
)

func scanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "Print the keys and values of a range",
		Long: `Print the keys that meet all of the flags, in order, as they were at one moment.

Each line has a key, a tab and a value, with backslashes and unprintable bytes
escaped. It reads a snapshot, so writers cannot abort it.`,
		Example: "  sgt scan --prefix user/\n  sgt scan --start a --end m --reverse --limit 10",
		Args:    arguments(0, 0),
	}
	var to target
	to.register(cmd, 10*time.Second, "give up after waiting this long for the next key")
	var flags shell.RangeFlags
	flags.Register(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		r, err := flags.Range()
		if err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		allowSecondInterrupt(ctx, stop)
		db, err := to.dial(ctx)
		if err != nil {
			return orInterrupted(ctx, err)
		}
		defer db.Close()
		err = printKeys(longscan.Snapshot(ctx, to.timeout, db, r))
		if errors.Is(err, syscall.EPIPE) { // the reader has seen enough
			return nil
		}
		return orInterrupted(ctx, err)
	}
	return cmd
}

func printKeys(keys longscan.Keys) error {
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	for kv, err := range keys {
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\t%s\n", text.PrintableData(kv.Key), text.PrintableData(kv.Value))
		}
		if err != nil {
			_ = out.Flush() // the first error says more
			return err
		}
	}
	return out.Flush()
}

// allowSecondInterrupt lets a second Ctrl-C end a command that waits on a pipe.
func allowSecondInterrupt(ctx context.Context, stop context.CancelFunc) {
	context.AfterFunc(ctx, func() { releaseSoon(stop) })
}
