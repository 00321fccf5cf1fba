package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

func statusCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the health of a cluster",
		Long: `Show the leader, each node's lag, slots, memory, zone and version, the cluster's level, the
slots that are short of replicas, the window and the oldest live transaction. Exits with 1
if something is wrong, such as a node that is down, a stalled log or a hung disk. Warnings,
such as replicas that share a zone, leave the exit code at 0.

A tenant is shown the nodes, their health and its own usage.`,
		Example: "  sgt status --addr 127.0.0.1:7400 --json",
		Args:    arguments(0, 0),
	}
	t.register(cmd, 10*time.Second, "how long to wait for the nodes")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		_, survey, err := t.reach(cmd.Context())
		if err != nil {
			return err
		}
		sum := survey.Summary()
		if *asJSON {
			err = printJSON(sum)
		} else {
			err = printSummary(sum)
		}
		if err == nil && !sum.Healthy {
			err = negative{errors.New(text.Printable(strings.Join(sum.Problems, "; ")))}
		}
		return err
	}
	return cmd
}

func printSummary(s admin.Summary) error {
	fmt.Printf("cluster       %s, at position %d\n", text.Printable(s.Cluster), s.Position)
	fmt.Printf("leader        %s, in term %d\n", text.Printable(cmp.Or(s.Leader, "none")), s.Term)
	if s.LevelWait == "" {
		fmt.Printf("level         %d\n", s.Level)
	} else {
		fmt.Printf("level         %d; the next needs every %s to be upgraded, and %s\n", s.Level, wire.LevelNeeds(s.Level+1), text.Printable(s.LevelWait))
	}
	fmt.Printf("slots         %d replicas each; %d short, %d being copied\n", s.Replicas, s.ShortSlots, s.MovingSlots)
	if s.UnservedSlots > 0 {
		fmt.Printf("              %d with no replica at all\n", s.UnservedSlots)
	}
	if s.ForTenant == "" {
		printLoad(s)
	}
	for _, t := range s.Tenants {
		fmt.Printf("tenant        %s: %d requests, %d KiB in, %d KiB out, %d aborts, %d denials, %d connections\n",
			text.Printable(cmp.Or(t.Name, "all others")), t.Requests, t.ReceivedBytes>>10, t.SentBytes>>10, t.Aborts, t.Denials, t.Connections)
	}
	for _, warning := range s.Warnings {
		fmt.Printf("warning       %s\n", text.Printable(warning))
	}
	fmt.Println()
	return printMembers(s.Nodes)
}

// printLoad prints what a tenant is not told.
func printLoad(s admin.Summary) {
	oldest := "none"
	if s.Live > 0 {
		oldest = fmt.Sprintf("%d, the oldest for %v", s.Live, time.Duration(s.OldestLiveMs)*time.Millisecond)
	}
	fmt.Printf("backlog       %d KiB\n", s.BacklogBytes>>10)
	fmt.Printf("window        %d commits, %d KiB\n", s.WindowCommits, s.WindowBytes>>10)
	fmt.Printf("transactions  %s\n", oldest)
	fmt.Printf("snapshots     %d\n", s.Snapshots)
	fmt.Printf("watchers      %d\n", s.Watchers)
	fmt.Printf("expiring      %d keys\n", s.ExpiringKeys)
	for _, n := range s.Nodes {
		if n.FileBytes > 0 {
			fmt.Printf("disk          %s: %d keys in %d MiB, %d MiB free\n", text.Printable(n.Name), n.Keys, mibRoundedUp(n.FileBytes), n.FreeBytes>>20)
		}
	}
	for _, n := range s.Nodes {
		if n.MemoryBytes > 0 {
			fmt.Printf("memory        %s: %d of %d MiB\n", text.Printable(n.Name), mibRoundedUp(n.MemoryUsedBytes), n.MemoryBytes>>20)
		}
	}
}

func mibRoundedUp(bytes uint64) uint64 { return (bytes + 1<<20 - 1) >> 20 }

func printMembers(rows []admin.Row) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tROLE\tSTATE\tLAG\tSLOTS\tADDR\tHTTP\tZONE\tVERSION")
	for _, n := range rows {
		state, lag, slots := n.State, "-", "-"
		if n.Lag != nil {
			lag = strconv.FormatUint(*n.Lag, 10)
		}
		if n.StorageState != "" {
			slots = strconv.Itoa(n.Slots)
		}
		if !slices.Contains([]string{"", "serving", n.State}, n.StorageState) {
			state += "," + n.StorageState
		}
		cells := []string{n.Name, n.Role, state, lag, slots, n.Addr, n.HTTP, n.Zone, n.Version}
		for i, cell := range cells {
			cells[i] = text.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}
