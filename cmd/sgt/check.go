package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/text"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Check a Jepsen list-append history for strict serializability",
		Long: `Check a Jepsen list-append history, in JSON or EDN, for strict serializability,
and show the smallest example found of each kind of anomaly. A FILE of - is
standard input.

The exit code is 0 if the history is strictly serializable, 1 if it is not, and
2 if the file is malformed, empty or a history of another kind.`,
		Example: `  sgt check history.json
  gunzip -c history.edn.gz | sgt check -`,
		Args: arguments(1, 1),
		RunE: func(_ *cobra.Command, args []string) (err error) {
			in, name := os.Stdin, "standard input"
			if args[0] != "-" {
				if in, err = os.Open(args[0]); err != nil {
					return err
				}
				defer in.Close()
				name = args[0]
			}
			result, err := listappend.CheckFile(in)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return printCheck(result)
		},
	}
}

func printCheck(r listappend.Result) error {
	fmt.Printf("transactions: %d (%d ok, %d fail, %d info); keys: %d\n", r.Committed+r.Failed+r.Unknown, r.Committed, r.Failed, r.Unknown, r.Keys)
	if r.Uninvoked > 0 {
		fmt.Printf("no invocation for %d of them: each is only known to begin after its process's previous one\n", r.Uninvoked)
	}
	if len(r.Anomalies) == 0 {
		_, err := fmt.Println("strictly serializable")
		return err
	}
	var kinds []string
	for _, anomaly := range r.Anomalies {
		fmt.Printf("\n%s: %s\n", anomaly.Kind, text.PrintableLines(anomaly.Text))
		kinds = append(kinds, anomaly.Kind)
	}
	return negative{fmt.Errorf("not strictly serializable: %s", strings.Join(kinds, ", "))}
}
