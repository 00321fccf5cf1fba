package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/replay"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay --outcomes FILE",
		Short: "Run schedules of interleaved transactions",
		Long: `Run schedules of interleaved transactions, one a line, each on an empty store.
A FILE of - is standard input.

  r1(x)    T1 reads x        the value, 0 if absent, or A if T1 aborts
  s1(a,m)  scans [a, m)      [b=1,c=2], or A
  w1(x,5)  writes            ok
  d1(x)    deletes           ok
  c1       tries to commit   C or A
  a1       rolls back        ok

An operation of a finished transaction gives -.`,
		Example: `  echo 'r1(x) r2(y) w1(y,1) w2(x,1) c1 c2' | sgt replay --outcomes -
  sgt replay --outcomes --addr 127.0.0.1:7400 schedules.txt`,
		Args: arguments(1, 1),
	}
	outcomes := cmd.Flags().Bool("outcomes", false, "print one line of outcomes for each schedule")
	addr := cmd.Flags().String("addr", "", "run on the cluster at `HOST:PORT[,...]` instead of in memory")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if !*outcomes {
			return misuse(cmd, errors.New("give --outcomes"))
		}
		in := os.Stdin
		if args[0] != "-" {
			if in, err = os.Open(args[0]); err != nil {
				return err
			}
			defer in.Close()
		}
		var db *client.DB
		if cmd.Flags().Changed("addr") {
			if db, err = client.Dial(cmd.Context(), splitAddrs(*addr)); err != nil {
				return err
			}
			defer db.Close()
		}
		return replay.Outcomes(cmd.Context(), os.Stdout, in, db)
	}
	return cmd
}
