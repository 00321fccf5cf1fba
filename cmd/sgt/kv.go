package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/ops/longscan"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

// keyCommand completes a command that is one transaction on the key in its
// first argument, and returns the function that runs that transaction.
func keyCommand(cmd *cobra.Command, to *target) (transact func(func(context.Context, *client.DB) error) error) {
	to.register(cmd, 10*time.Second, "give up after this long")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if errors.As(err, new(*pflag.InvalidValueError)) { // a flag was meant
			return misuse(cmd, err)
		}
		return misuse(cmd, fmt.Errorf("%w (put -- before a key or value that begins with a dash)", err))
	})
	return func(fn func(context.Context, *client.DB) error) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), to.timeout)
		defer cancel()
		db, err := to.dial(ctx)
		if err != nil {
			return err
		}
		defer db.Close()
		err = fn(ctx, db)
		if errors.Is(err, context.DeadlineExceeded) {
			return longscan.GaveUp(to.timeout, err)
		}
		return err
	}
}

func getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print the value of a key",
		Long: `Print the value of a key, or exit with 1 if it is absent.

A pipe or file gets exactly the value's bytes. A terminal gets one line, with
backslashes and unprintable bytes escaped.`,
		Example: "  sgt get greeting\n  sgt get logo > logo.png",
		Args:    arguments(1, 1),
	}
	transact := keyCommand(cmd, new(target))
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		var value []byte
		err := transact(func(ctx context.Context, db *client.DB) (err error) {
			value, err = db.Get(ctx, []byte(args[0]))
			return err
		})
		switch {
		case errors.Is(err, client.ErrNotFound):
			err = fmt.Errorf("%w: %q", err, args[0])
		case err != nil:
		case isTerminal(os.Stdout):
			_, err = fmt.Println(text.PrintableData(value))
		default:
			_, err = os.Stdout.Write(value)
		}
		return err
	}
	return cmd
}

func putCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "put KEY {VALUE | --stdin}",
		SuggestFor: []string{"set", "write"},
		Short:      "Set the value of a key",
		Long: `Set the value of a key. With --ttl, the cluster deletes the key after that time.
Without it, the key stays, also if it was going to expire.`,
		Example: "  sgt put greeting hello\n  sgt put session/42 ann --ttl 30m\n  sgt put logo --stdin < logo.png\n  sgt put -- balance -5",
	}
	transact := keyCommand(cmd, new(target))
	stdin := cmd.Flags().Bool("stdin", false, "read the value from standard input")
	var ttl duration
	cmd.Flags().Var(&ttl, "ttl", "let the key expire after this long, such as 30s or 24h")
	cmd.Flags().Lookup("ttl").DefValue = "0" // so that help shows no default
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *stdin {
			return arguments(1, 1)(cmd, args)
		}
		return arguments(2, 2)(cmd, args)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		var value []byte
		if !*stdin {
			value = []byte(args[1])
		} else if value, err = readValue(os.Stdin); err != nil {
			return err
		}
		record := bulk.Record{Key: []byte(args[0]), Value: value, TTL: time.Duration(ttl)}
		return transact(func(ctx context.Context, db *client.DB) error { return db.Update(ctx, record.Put) })
	}
	return cmd
}

func readValue(r io.Reader) ([]byte, error) {
	value, err := io.ReadAll(io.LimitReader(r, wire.MaxValueBytes+1))
	if len(value) > wire.MaxValueBytes {
		return nil, fmt.Errorf("%w: the value on standard input is over the limit of %d bytes", client.ErrTooLarge, wire.MaxValueBytes)
	}
	return value, err
}
