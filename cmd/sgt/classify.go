package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/theory/criteria"
	"github.com/sgtdb/sgt/internal/theory/explain"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

const classifyHelp = `Decide which correctness criteria each history meets: legal, strictly
serializable, opaque, co-opaque, virtual world consistent (VWC), locally opaque
(LO) and conflict locally opaque (CLO). For all but the first, also decide
whether it is permissive and non-interfering. A FILE of - is standard input.

A history is a line in the notation of "sgt replay", with the results written in:

  r1(x,0)  s1(a,m,[b=1])  w1(x,5)    c1      succeeded
  r1(x,A)  s1(a,m,A)      w1(x,5,A)  c1(A)   refused, which aborts T1

Every key starts as 0. A read without a result returns the latest value.

A history has at most %d transactions and %d operations. Where no graph settles
a criterion, it takes a search, which covers at most %d transactions. Past that
the answer is "undecided", or null in JSON, and the exit code is 2.`

func classifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "classify FILE|HISTORY",
		Short: "Decide which correctness criteria a history meets",
		Long:  fmt.Sprintf(classifyHelp, criteria.MaxTxns, schedule.MaxEvents, criteria.MaxSearchTxns),
		Example: `  sgt classify 'r1(x,0) w3(x,1) c3 r2(x,1) r2(y,0) w1(y,2) c1(A)'
  sgt classify --json histories.txt`,
		Args: arguments(1, 1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print one object a line")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		in, err := openNotation(args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		return classifyAll(in, *asJSON)
	}
	return cmd
}

// classifyAll goes on past an undecided answer, and then returns the first.
func classifyAll(in io.Reader, asJSON bool) error {
	var undecided error
	gap := ""
	for line, err := range schedule.Histories(in) {
		if err != nil {
			return err
		}
		report, err := criteria.Classify(line.History)
		if err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		if asJSON {
			err = json.NewEncoder(os.Stdout).Encode(explain.NewRecord(line, report))
		} else {
			_, err = fmt.Print(gap, explain.Classes(line.History, report))
		}
		if err != nil {
			return err
		}
		if err := report.Incomplete(); err != nil {
			undecided = cmp.Or(undecided, fmt.Errorf("line %d: %w", line.Number, err))
		}
		gap = "\n"
	}
	if gap == "" {
		return errors.New("the input has no history")
	}
	return undecided
}
