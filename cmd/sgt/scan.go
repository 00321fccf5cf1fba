package main

import (
	"context"
	"errors"
	"iter"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/cli/shell"
	"github.com/sgtdb/sgt/internal/ops/longscan"
	"github.com/sgtdb/sgt/internal/text"
)

func scanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan [PREFIX | START END]",
		Short: "Print the keys and values of a range",
		Long: `Print the keys that meet the arguments and all of the flags, in order, as they
were at one moment. END is left out.

Each line has a key, a tab and a value, with backslashes and unprintable bytes
escaped. It reads a snapshot, so writers cannot abort it.

With --json, each line is an object with "key", "value" and "modified", the position
of the key's last write. What is not UTF-8 comes as "key_base64" or "value_base64".`,
		Example: "  sgt scan user/\n  sgt scan user/ --count\n  sgt scan --start a --end m --reverse --limit 10",
		Args:    arguments(0, 2),
	}
	var to target
	to.register(cmd, 10*time.Second, "give up after waiting this long for the next key")
	var flags shell.RangeFlags
	flags.Register(cmd.Flags())
	asJSON := cmd.Flags().Bool("json", false, "print a line of JSON for each key")
	onlyCount := cmd.Flags().Bool("count", false, "print only the number of keys")
	onlyKeys := cmd.Flags().Bool("keys", false, "leave out the values")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r, err := flags.Range(args)
		if err != nil {
			return err
		}
		ctx, stop := interruptibleTwice(cmd)
		defer stop()
		db, err := to.dial(ctx)
		if err != nil {
			return orInterrupted(ctx, err)
		}
		defer db.Close()
		snapshot, err := longscan.Open(ctx, to.timeout, db, r)
		if err != nil {
			return orInterrupted(ctx, err)
		}
		defer snapshot.Close()
		keys := longscan.Scan(ctx, to.timeout, snapshot.Keys, r)
		switch {
		case *onlyCount:
			err = printCount(keys, *asJSON)
		case *asJSON && *onlyKeys:
			err = printLines(longscan.Scan(ctx, to.timeout, entriesOf(snapshot), r), jsonKeyLine)
		case *asJSON:
			err = printLines(longscan.Scan(ctx, to.timeout, entriesOf(snapshot), r), jsonLine)
		case *onlyKeys:
			err = printLines(keys, text.PrintableData)
		default:
			err = printLines(longscan.Scan(ctx, to.timeout, snapshot.Scan, r), textLine)
		}
		if errors.Is(err, syscall.EPIPE) { // the reader has seen enough
			return nil
		}
		return orInterrupted(ctx, err)
	}
	return cmd
}

// entriesOf goes on without Modified where a node is too old to tell it.
func entriesOf(snapshot *client.Snapshot) longscan.Read[client.Entry] {
	return func(ctx context.Context, r client.Range) iter.Seq2[client.Entry, error] {
		return func(yield func(client.Entry, error) bool) {
			rest := r
			for entry, err := range snapshot.Entries(ctx, r) {
				if errors.Is(err, client.ErrUnsupported) {
					snapshot.Scan(ctx, rest)(func(kv client.KeyValue, err error) bool {
						return yield(client.Entry{Key: kv.Key, Value: kv.Value}, err)
					})
					return
				}
				if !yield(entry, err) {
					return
				}
				rest = rest.After(entry.Key)
				rest.Limit = max(rest.Limit-1, 0)
			}
		}
	}
}
