package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/chaos"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/text"
)

func chaosCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chaos",
		Short: "Attack a cluster of its own with faults, and check that every promise held",
		Long: `Start a cluster of its own, attack it with faults while clients use it, and check
that every promise held. It exits with 1 if one did not, and leaves a report, the
history, the plan and the logs in --out.

Faults, where a first word such as "kill" stands for all that begin with it:
` + faultList(),
		Example: "  sgt chaos\n  sgt chaos --seed 7 --duration 1m --faults kill,partition-leader --out results",
		Args:    arguments(0, 0),
	}
	cfg := chaos.Config{Duration: 30 * time.Second, Say: new(progress).Say}
	cmd.Flags().Var((*duration)(&cfg.Duration), "duration", "begin no fault after this time")
	cmd.Flags().Uint64Var(&cfg.Seed, "seed", 0, "fixes the plan of faults (default random)")
	cmd.Flags().StringVar(&cfg.Out, "out", "", "the folder for the results (default sgt-chaos-SEED)")
	faults := cmd.Flags().String("faults", "all", "a `LIST` of faults with commas between, or all, or none")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Faults, err = chaos.ParseFaults(*faults); err != nil {
			return err
		}
		if !cmd.Flags().Changed("seed") {
			cfg.Seed = rand.Uint64N(1_000_000)
		}
		if !cmd.Flags().Changed("out") {
			cfg.Out = fmt.Sprintf("sgt-chaos-%d", cfg.Seed)
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		summary, err := chaos.Run(ctx, cfg)
		if err != nil {
			return orInterrupted(ctx, err)
		}
		return printVerdict(summary, filepath.Join(cfg.Out, chaos.ReportFile))
	}
	return cmd
}

func faultList() string {
	var list strings.Builder
	for _, f := range chaos.Faults {
		fmt.Fprintf(&list, "\n  %-19s %s", f.Name, f.About)
	}
	return list.String()
}

func printVerdict(s *chaos.Summary, report string) error {
	for _, c := range s.Checks {
		verdict := "held"
		if c.Violations > 0 {
			verdict = "FAILED"
		}
		fmt.Printf("%-7s %s (%d %s)\n", verdict, c.Name, c.Examined, c.Unit)
		if c.Violations > 0 {
			for _, line := range strings.Split(c.Examples[0], "\n") {
				fmt.Printf("%10s%s\n", "", text.Printable(line))
			}
		}
	}
	if !s.Passed {
		return negative{fmt.Errorf("seed %d failed a check; see %s", s.Seed, report)}
	}
	fmt.Printf("Seed %d passed; see %s\n", s.Seed, text.Printable(report))
	return nil
}

// chaosClientCommand is the client that chaos kills.
func chaosClientCommand() *cobra.Command {
	return &cobra.Command{
		Use: chaos.ClientCommand + " HOST:PORT[,...]", Hidden: true, Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return load.Serve(cmd.Context(), splitAddrs(args[0]), os.Stdin, os.Stdout)
		},
	}
}
