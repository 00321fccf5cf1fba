package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/client"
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
history, the plan and the logs in --out. Loss of power takes Linux and root, and is
skipped without them. Every third seed runs with TLS.

Faults, where a first word such as "kill" stands for all that begin with it:
` + faultList(),
		Example: "  sgt chaos\n  sgt chaos --seed 7 --duration 1m --faults kill,partition-leader --out results",
		Args:    arguments(0, 0),
	}
	cfg := chaos.Config{Duration: 30 * time.Second, Pace: load.DefaultPace, Say: new(progress).Say}
	cmd.Flags().Var((*duration)(&cfg.Duration), "duration", "begin no fault after this time")
	cmd.Flags().Var((*count)(&cfg.Count), "count", "play this many faults, however long it takes; consecutive seeds share out the kinds evenly")
	cmd.MarkFlagsMutuallyExclusive("duration", "count")
	cmd.Flags().Var((*duration)(&cfg.Pace), "pace", "the mean pause between a client's transactions; a longer one takes less CPU")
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
	if s.Skipped != "" {
		fmt.Println("skipped", text.Printable(s.Skipped))
	}
	if !s.Passed {
		return negative{fmt.Errorf("seed %d failed a check; see %s", s.Seed, report)}
	}
	fmt.Printf("Seed %d passed; see %s\n", s.Seed, text.Printable(report))
	return nil
}

// chaosClientCommand is the client that chaos kills.
func chaosClientCommand() *cobra.Command {
	cmd := &cobra.Command{Use: chaos.ClientCommand + " HOST:PORT[,...]", Hidden: true, Args: arguments(1, 1)}
	t := target{timeout: time.Minute}
	registerTLS(cmd, &t.tls)
	hold := cmd.Flags().Bool(load.HoldFlag, false, "hold a turn")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		t.addr = args[0]
		db, err := t.dial(cmd.Context())
		if errors.Is(err, client.ErrUnavailable) {
			return nil // it is started again
		} else if err != nil {
			return err
		}
		defer db.Close()
		if *hold {
			return load.Hold(cmd.Context(), db, os.Stdin, os.Stdout)
		}
		return load.Serve(cmd.Context(), db, os.Stdin, os.Stdout)
	}
	return cmd
}
