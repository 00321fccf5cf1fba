package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/localcluster"
)

func clusterCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:     "cluster",
		Short:   "Run a cluster of processes on this machine",
		Example: "  sgt cluster up --detach\n  sgt cluster kill leader\n  sgt cluster status\n  sgt cluster down",
	}, upCommand(), statusCommand(), downCommand(), killCommand(), startCommand())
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
It runs until Ctrl-C, which stops all nodes and keeps the data.`,
		Example: "  sgt cluster up\n  sgt cluster up --detach --dir big --storage 5 --replicas 3 --base-port 7500",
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
	detach := cmd.Flags().Bool("detach", false, "return once the cluster serves, and leave it running")

	return onCluster(cmd, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		cluster.Tethered = !*detach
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
	if err == nil {
		err = printStatus(ctx, cluster, false)
	}
	if err == nil {
		new(progress).Say("The cluster serves. For clients: export SGT_ADDR=%s", strings.Join(addrs, ","))
	}
	return err
}

func attend(ctx context.Context, cluster *localcluster.Cluster) error {
	var p progress
	p.Say("Ctrl-C stops it.")
	err := cluster.Attend(ctx, func(n localcluster.Node) {
		if n.Up {
			p.Say("%s is up again.", n.Name)
		} else {
			p.Say("%s is down; its log is %s", n.Name, cluster.LogPath(n.Name))
		}
	})
	if err == nil {
		p.Say(stoppedMessage)
	}
	return err
}

const stoppedMessage = "The cluster has stopped; \"sgt cluster up\" resumes it."

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "List the nodes, and say which are up and which leads",
		Example: "  sgt cluster status\n  sgt cluster status --json",
		Args:    arguments(0, 0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return onCluster(cmd, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		return printStatus(ctx, cluster, *asJSON)
	})
}

func printStatus(ctx context.Context, cluster *localcluster.Cluster, asJSON bool) error {
	nodes, err := cluster.Status(ctx)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(map[string][]localcluster.Node{"nodes": nodes})
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tROLE\tSTATE\tPID\tADDR\tHTTP")
	for _, n := range nodes {
		state, pid := "up", strconv.Itoa(n.PID)
		if n.Leader {
			state = "leader"
		} else if !n.Up {
			state, pid = "down", "-"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", n.Name, n.Role, state, pid, n.Addr, n.HTTP)
	}
	return table.Flush()
}

func downCommand() *cobra.Command {
	return onCluster(&cobra.Command{
		Use:     "down",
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

func killCommand() *cobra.Command {
	return faultCommand(&cobra.Command{
		Use:     "kill NODE...",
		Short:   "Crash nodes with SIGKILL; \"leader\" names the leader",
		Example: "  sgt cluster kill leader\n  sgt cluster kill c2 s1",
	}, (*localcluster.Cluster).Kill, "killed", "down")
}

func startCommand() *cobra.Command {
	return faultCommand(&cobra.Command{
		Use:     "start NODE...",
		Short:   "Start nodes that are down, and wait until they have rejoined",
		Example: "  sgt cluster start c2 s1",
	}, (*localcluster.Cluster).Start, "started", "up")
}

// fault acts on some nodes, and returns the names of those that it changed.
type fault func(*localcluster.Cluster, context.Context, ...string) ([]string, error)

func faultCommand(cmd *cobra.Command, act fault, done, state string) *cobra.Command {
	cmd.Args = arguments(1, math.MaxInt)
	return onCluster(cmd, func(ctx context.Context, cluster *localcluster.Cluster, names []string) error {
		changed, err := act(cluster, ctx, names...)
		if err != nil {
			return err
		}
		for _, name := range changed {
			fmt.Println(done, name)
		}
		if len(changed) == 0 {
			new(progress).Say("Already %s: %s", state, strings.Join(names, ", "))
		}
		return nil
	})
}
