package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/workload"
)

// maxConnections leaves most of the leader's sessions to others.
const maxConnections = 1000

type benchFlags struct {
	target
	clients, connections int
	size                 workload.Size
	loop                 workload.OpenLoop
	duration             time.Duration
	add, json            bool
}

func benchCommand() *cobra.Command {
	f := benchFlags{clients: 64, connections: 1, duration: 10 * time.Second, loop: workload.OpenLoop{Deadline: time.Second}}
	cmd := &cobra.Command{
		Use:   "bench {" + strings.Join(workload.Names(), " | ") + "}",
		Short: "Measure a cluster under a workload",
		Long: `Measure a cluster under a workload. Each client runs one transaction after
another, and retries it until it commits. Only keys under ` + workload.Prefix + ` are touched,
or with --prefix, under that followed by it.
With --rate, transactions begin at that rate however slow the cluster is, and each
is given up at its --deadline.

  bank     moves money between 2 of 100,000 accounts; exits with 1 if the total changes
  read     reads 4 of 100,000 keys
  orders   90% read 4 of 20 prices and insert an order; 10% change a price
  mixed    reads 8 and writes 2 of 10,000 keys, Zipf 0.9
  counter  reads one key and writes it plus one, or with --add only adds 1 to it;
           exits with 1 if the count is wrong
  put      writes one of 100,000 keys, and reads nothing
  tpcc     derived from TPC-C: its five transactions in the standard mix, with no
           think times; exits with 1 unless its consistency conditions 1 to 4 hold

tpcc is no audited result. Its tables have the standard's sizes, except that it
starts with a tenth of the orders and of the history. --keys sets its number of
items, 100,000, and the other tables shrink in proportion.

Ctrl-C ends the run early, with its results.`,
		Example:   "  sgt bench bank --clients 256\n  sgt bench orders --duration 30s --json\n  sgt bench put --value-bytes 20000 --rate 2000",
		Args:      arguments(1, 1),
		ValidArgs: workload.Names(),
		RunE:      f.run,
	}
	f.register(cmd, time.Minute, "how long to wait for a step of loading or verifying, and for the last transactions")
	cmd.Flags().Var((*count)(&f.clients), "clients", "concurrent clients")
	cmd.Flags().Var((*count)(&f.connections), "connections", "connections that the clients share, as if from that many programs")
	cmd.Flags().Var((*count)(&f.size.Keys), "keys", "keys to use, instead of the workload's usual number")
	cmd.Flags().Var((*count)(&f.size.Warehouses), "warehouses", fmt.Sprintf("warehouses of tpcc (default %d)", workload.Warehouses))
	cmd.Flags().Var((*duration)(&f.duration), "duration", "how long to measure")
	cmd.Flags().Var((*count)(&f.size.ValueBytes), "value-bytes", "the size of each value (default 8)")
	cmd.Flags().Var((*count)(&f.loop.Rate), "rate", "begin this many transactions a second, with as many clients as that takes")
	cmd.Flags().Var((*duration)(&f.loop.Deadline), "deadline", "with --rate, how long each transaction may take")
	cmd.Flags().StringVar(&f.size.Under, "prefix", "", "put `TEXT` before every key, such as a tenant's prefix")
	cmd.MarkFlagsMutuallyExclusive("rate", "clients")
	cmd.Flags().BoolVar(&f.add, "add", false, "make counter use Add, which reads nothing and never conflicts")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the results as JSON")
	return cmd
}

func (f *benchFlags) run(cmd *cobra.Command, args []string) error {
	build := workload.NewSized
	if f.add {
		build = workload.NewAdding
	}
	w, err := build(args[0], f.size)
	if err != nil {
		return err
	}
	if f.clients > workload.MaxClients {
		return fmt.Errorf("%d clients: use at most %d", f.clients, workload.MaxClients)
	}
	if f.loop.Rate > workload.MaxRate {
		return fmt.Errorf("a rate of %d: use at most %d", f.loop.Rate, workload.MaxRate)
	}
	if f.loop.Rate > 0 {
		f.clients = workload.MaxClients
	} else if cmd.Flags().Changed("deadline") {
		return errors.New("--deadline needs --rate")
	}
	if f.connections > min(f.clients, maxConnections) {
		return fmt.Errorf("%d connections: use at most %d, and no more than --clients", f.connections, maxConnections)
	}
	ctx := cmd.Context()
	connections := make([]workload.Store, f.connections)
	for i := range connections {
		db, err := f.dial(ctx)
		if err != nil {
			return err
		}
		defer db.Close()
		connections[i] = workload.SGT{DB: db}
	}
	store := connections[0]

	var p progress
	defer p.clear()
	if err := w.Load(ctx, store, f.timeout, func(percent int) { p.update("Loading: %d%%", percent) }); err != nil {
		return err
	}
	interrupt, stop := interruptible(cmd)
	var run *workload.Run
	if f.loop.Rate > 0 {
		p.Say("Running %s for %v; rate: %d a second, keys: %d", args[0], f.duration, f.loop.Rate, w.Keys())
		run = w.StartOpen(ctx, connections, f.loop)
	} else {
		p.Say("Running %s for %v; clients: %d, keys: %d", args[0], f.duration, f.clients, w.Keys())
		run = w.StartOver(ctx, connections, f.clients)
	}
	run.Watch(interrupt.Done(), f.duration, time.Second, p.Figures)
	releaseSoon(stop)
	result, err := run.Stop(f.timeout)
	if errors.Is(err, context.Canceled) {
		return fmt.Errorf("a transaction was still running %v after the end (--timeout): %w", f.timeout, err)
	}
	if err != nil {
		return err
	}
	result.Audit, err = w.Audit(ctx, store, f.timeout)
	if f.json {
		return errors.Join(err, printJSON(result))
	}
	return errors.Join(err, printResult(result))
}

func printResult(r workload.Result) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "throughput\t%.0f txn/s over %.1f s\n", r.TxnPerSecond, r.Seconds)
	fmt.Fprintf(table, "latency\t%.2f ms median, %.2f ms p99\n", r.P50Ms, r.P99Ms)
	fmt.Fprintf(table, "slowest\t%.2f ms\n", r.SlowestMs)
	fmt.Fprintf(table, "most attempts\t%d\n", r.MaxAttempts)
	fmt.Fprintf(table, "longest pause\t%.0f ms\n", r.LongestPauseMs)
	fmt.Fprintf(table, "commits\t%d\n", r.Commits)
	if r.Missed != nil {
		fmt.Fprintf(table, "unavailable\t%d\nunknown\t%d\n", r.Unavailable, r.Unknown)
	}
	fmt.Fprintf(table, "aborts\t%s\n", describeAborts(r))
	if len(r.Kinds) > 1 {
		for _, kind := range slices.Sorted(maps.Keys(r.Kinds)) {
			fmt.Fprintf(table, "  %s\t%d aborts, %d commits\n", kind, r.Kinds[kind].Aborts, r.Kinds[kind].Commits)
		}
	}
	switch {
	case r.Audit == nil:
	case r.Workload == "tpcc" && r.Verified:
		fmt.Fprintln(table, "consistency\tconditions 1 to 4, verified")
	case r.Workload == "tpcc":
		fmt.Fprintln(table, "consistency\tWRONG")
	default:
		fmt.Fprintf(table, "total\t%s\n", describeAudit(r.Audit))
	}
	return table.Flush()
}

func describeAborts(r workload.Result) string {
	return fmt.Sprintf("%d (%.2f%% of attempts)", r.Aborts, r.AbortedPercent)
}

func describeAudit(a *workload.Audit) string {
	if a.Verified {
		return fmt.Sprintf("%d, verified", a.Total)
	}
	return fmt.Sprintf("%d, WRONG: it should be %d", a.Total, a.Expected)
}
