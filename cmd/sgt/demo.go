package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/cli/demo"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch a temporary cluster keep a bank's total through a killed leader",
		Long: `Start a cluster on free ports in a temporary folder, run bank transfers, kill the
leader, and verify the total. It takes about ten seconds and leaves nothing behind.`,
		Example: "  sgt demo",
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd)
			defer stop()
			r, err := demo.Run(ctx, new(progress))
			if r.Audit != nil {
				fmt.Printf("commits   %d (%.0f txn/s)\n", r.Commits, r.TxnPerSecond)
				fmt.Printf("aborts    %s\n", describeAborts(r))
				fmt.Printf("failover  %.2f s without a commit\n", r.LongestPauseMs/1000)
				fmt.Printf("total     %s\n", describeAudit(r.Audit))
			}
			return orInterrupted(ctx, err)
		},
	}
}
