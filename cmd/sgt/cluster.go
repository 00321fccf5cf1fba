package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

func clusterCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:     "cluster",
		Short:   "Run a cluster of processes on this machine",
		Example: "  sgt cluster up --detach\n  sgt cluster kill leader\n  sgt cluster status\n  sgt cluster down",
	}, upCommand(), clusterStatusCommand(), logsCommand(), downCommand(), killCommand(), startCommand(),
		pauseCommand(), resumeCommand(), partitionCommand(), healCommand(), clusterAddCommand(), clusterRemoveCommand())
	cmd.PersistentFlags().String("dir", ".sgt", "the cluster's folder")
	return cmd
}

// onCluster makes cmd run with the cluster that --dir names.
func onCluster(cmd *cobra.Command, run func(context.Context, *localcluster.Cluster, []string) error) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cluster, err := localcluster.At(cmd.Flag("dir").Value.String())
		if err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return orInterrupted(ctx, run(ctx, cluster, args))
	}
	return cmd
}

func upCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Start a cluster, or resume the one in --dir",
		Long: `Start a cluster, or resume the one in --dir by starting the nodes that are down.
It runs until Ctrl-C, which stops all nodes and keeps the data.

The time limits, --watch-history and --memory are those of "sgt coordinator". The folder
remembers them until other ones are given.`,
		Example: "  sgt cluster up\n  sgt cluster up --detach --dir big --storage 5 --replicas 3 --base-port 7500\n  sgt cluster up --storage 4 --zones 2",
		Args:    arguments(0, 0),
	}
	var shape localcluster.Shape
	shapeFlag := func(field *int, name, usage string, usual int) {
		cmd.Flags().Var((*count)(field), name, fmt.Sprintf("%s (default %d in a new cluster)", usage, usual))
	}
	shapeFlag(&shape.Coordinators, "coordinators", "coordinators", localcluster.Default.Coordinators)
	shapeFlag(&shape.Storage, "storage", "storage nodes", localcluster.Default.Storage)
	shapeFlag(&shape.Replicas, "replicas", "copies of each slot", localcluster.Default.Replicas)
	shapeFlag(&shape.BasePort, "base-port", "the first of 100 ports", localcluster.Default.BasePort)
	cmd.Flags().Var((*count)(&shape.Zones), "zones", "deal the storage nodes to this many zones: z1, z2 and so on")
	var limits localcluster.Limits
	cmd.Flags().Var((*durationOrOff)(&limits.MaxTurn), "max-turn", "how long a retried transaction may hold up others; 0 turns turns off")
	cmd.Flags().Var((*duration)(&limits.ElectionTimeout), "election-timeout", "how long a leader may be silent before another is elected")
	cmd.Flags().Var((*duration)(&limits.MaxTxnAge), "max-txn-age", "abort transactions that are older")
	cmd.Flags().Var((*size)(&limits.WatchHistory), "watch-history", "how much of the latest commits to keep for watches")
	cmd.Flags().Var((*size)(&limits.Memory), "memory", "the memory that each node stays within, 256MiB or more")
	for _, name := range []string{"memory", "max-turn", "election-timeout", "max-txn-age", "watch-history"} {
		cmd.Flags().Lookup(name).DefValue = "" // the folder's, or the coordinator's
	}
	detach := cmd.Flags().Bool("detach", false, "return once the cluster serves, and leave it running")

	return onCluster(cmd, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		cluster.Tethered, cluster.Limits = !*detach, limits
		if warning := budget.Warning(limits.Memory); warning != "" {
			new(progress).Say("warning: %s", warning)
		}
		if err := cluster.Up(ctx, shape); err != nil {
			return err
		}
		if err := announce(ctx, cluster); err != nil || *detach {
			return err
		}
		return attend(ctx, cluster)
	})
}

func announce(ctx context.Context, cluster *localcluster.Cluster) error {
	addrs, err := cluster.Addrs()
	if err != nil {
		return err
	}
	nodes, err := cluster.Status(ctx)
	if err != nil {
		return err
	}
	if err := printNodes(nodes); err != nil {
		return err
	}
	if i := slices.IndexFunc(nodes, func(n localcluster.Node) bool { return n.Addr == addrs[0] }); i >= 0 {
		new(progress).Say("The dashboard is at http://%s/", nodes[i].HTTP)
	}
	new(progress).Say("The cluster serves. For clients: export SGT_ADDR=%s", strings.Join(addrs, ","))
	return nil
}

func attend(ctx context.Context, cluster *localcluster.Cluster) error {
	var p progress
	p.Say("Ctrl-C stops it.")
	err := cluster.Attend(ctx, func(name string, change localcluster.Change) {
		switch change {
		case localcluster.WentDown:
			p.Say("%s is down; its log is %s", name, cluster.LogPath(name))
		case localcluster.CameUp:
			p.Say("%s is up again.", name)
		case localcluster.Added:
			p.Say("%s was added.", name)
		case localcluster.Removed:
			p.Say("%s was removed.", name)
		}
	})
	if err == nil {
		p.Say(stoppedMessage)
	}
	return err
}

const stoppedMessage = "The cluster has stopped; \"sgt cluster up\" resumes it."

func clusterStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "List the nodes, and say which are up, paused or partitioned, and which leads",
		Example: "  sgt cluster status\n  sgt cluster status --json",
		Args:    arguments(0, 0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onCluster(cmd, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		nodes, err := cluster.Status(ctx)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(map[string][]localcluster.Node{"nodes": nodes})
		}
		return printNodes(nodes)
	})
}

func printNodes(nodes []localcluster.Node) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	row := func(cells ...string) { fmt.Fprintln(table, strings.TrimSuffix(strings.Join(cells, "\t"), "\t")) }
	zoneTitle, noZone := "", ""
	if slices.ContainsFunc(nodes, func(n localcluster.Node) bool { return n.Zone != "" }) {
		zoneTitle, noZone = "ZONE", "-"
	}
	row("NAME", "ROLE", "STATE", "PID", "ADDR", "HTTP", zoneTitle)
	for _, n := range nodes {
		state, pid := "up", strconv.Itoa(n.PID)
		switch {
		case n.Leader:
			state = "leader"
		case n.Paused:
			state = "paused"
		case n.Partitioned:
			state = "partitioned"
		case !n.Up:
			state, pid = "down", "-"
		}
		row(n.Name, string(n.Role), state, pid, n.Addr, n.HTTP, cmp.Or(n.Zone, noZone))
	}
	return table.Flush()
}

func downCommand() *cobra.Command {
	return onCluster(&cobra.Command{
		Use:     "down",
		Aliases: []string{"stop"},
		Short:   "Stop all nodes, and keep the data",
		Example: "  sgt cluster down",
		Args:    arguments(0, 0),
	}, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		err := cluster.Down(ctx)
		if err == nil {
			new(progress).Say(stoppedMessage)
		}
		return err
	})
}
