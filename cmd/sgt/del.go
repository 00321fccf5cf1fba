package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/bulk"
)

func delCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "del {KEY | --prefix TEXT | --all}",
		SuggestFor: []string{"delete", "rm"},
		Short:      "Delete a key, or all keys with a prefix",
		Long: `Delete a key, if it is present.

With --prefix or --all, delete the keys that are there when the command begins,
and print their number. That takes many transactions if there are many keys, so
readers can see it half done. --timeout then limits each wait, not the whole.`,
		Example: "  sgt del greeting\n  sgt del --prefix session/",
	}
	var to target
	transact := keyCommand(cmd, &to)
	prefix := cmd.Flags().String("prefix", "", "delete all keys that begin with `TEXT`")
	all := cmd.Flags().Bool("all", false, "delete every key in the cluster")
	cmd.MarkFlagsMutuallyExclusive("prefix", "all")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch byPrefix := cmd.Flags().Changed("prefix"); {
		case byPrefix && *prefix == "": // as from a variable that is not set
			return errors.New("the prefix is empty, so nothing was deleted; to delete every key, use --all")
		case byPrefix, *all:
			return arguments(0, 0)(cmd, args)
		}
		return arguments(1, 1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			return transact(func(ctx context.Context, db *client.DB) error {
				_, err := db.Delete(ctx, []byte(args[0]))
				return err
			})
		}
		ctx, stop := interruptibleTwice(cmd)
		defer stop()
		return explainIncomplete(ctx, deletePrefix(ctx, to, *prefix), "run it again")
	}
	return cmd
}

func deletePrefix(ctx context.Context, to target, prefix string) error {
	return withCluster(ctx, to, func(c bulk.Cluster) error {
		var status progress
		deleted, err := c.Delete(ctx, []byte(prefix), func(done int64) { status.update("deleting: %s", countKeys(done)) })
		switch status.clear(); {
		case err != nil:
		case isTerminal(os.Stdout):
			_, err = fmt.Println("deleted", countKeys(deleted))
		default:
			_, err = fmt.Println(deleted)
		}
		return err
	})
}
