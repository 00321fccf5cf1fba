package main

import (
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/cli/shell"
)

func addCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "add KEY N",
		SuggestFor: []string{"incr", "decr", "increment"},
		Short:      "Add a whole number to a key",
		Long: `Add N, which may be negative, to the decimal number in a key. An absent key counts
as 0, and a key that expires keeps its time. If the key holds other text, or the
sum does not fit in 64 bits, nothing changes.

Adds never conflict with one another. With --get the command reads the sum too, so
it can conflict, and is then retried.`,
		Example: "  sgt add visits 1\n  sgt add stock -3 --get",
		// The flag parser would take -3 for a flag.
		DisableFlagParsing: true,
	}
	transact := keyCommand(cmd, new(target))
	get := cmd.Flags().Bool("get", false, "print the sum")
	cmd.RunE = func(cmd *cobra.Command, typed []string) error {
		args, err := parseAmongNumbers(cmd, typed)
		if err != nil {
			return cmd.FlagErrorFunc()(cmd, err)
		}
		if help, _ := cmd.Flags().GetBool("help"); help {
			return cmd.Help()
		}
		if err := arguments(2, 2)(cmd, args); err != nil {
			return err
		}
		n, err := shell.ParseAmount(args[1])
		if err != nil {
			return err
		}
		var sum []byte
		err = transact(func(ctx context.Context, db *client.DB) error {
			return db.Update(ctx, func(tx *client.Tx) error {
				err := tx.Add([]byte(args[0]), n)
				if err == nil && *get {
					sum, err = tx.Get(ctx, []byte(args[0]))
				}
				return err
			})
		})
		if err == nil && *get {
			_, err = fmt.Printf("%s\n", sum)
		}
		return err
	}
	return cmd
}

var negativeNumber = regexp.MustCompile(`^-\d[\d.,_]*$`)

// parseAmongNumbers parses cmd's flags, and returns the arguments, of which a
// negative number is one.
func parseAmongNumbers(cmd *cobra.Command, typed []string) ([]string, error) {
	const shield = "\x00" // which no argument can contain
	var words []string
	for _, word := range typed {
		if negativeNumber.MatchString(word) {
			word = shield + word
		}
		words = append(words, word)
	}
	err := cmd.Flags().Parse(words)
	args := cmd.Flags().Args()
	for i := range args {
		args[i] = strings.TrimPrefix(args[i], shield)
	}
	return args, err
}
