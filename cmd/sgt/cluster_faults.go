package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
)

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

func pauseCommand() *cobra.Command {
	return faultCommand(&cobra.Command{
		Use:     "pause NODE...",
		Short:   "Freeze nodes with SIGSTOP",
		Example: "  sgt cluster pause leader",
	}, (*localcluster.Cluster).Pause, "paused", "paused")
}

func resumeCommand() *cobra.Command {
	return faultCommand(&cobra.Command{
		Use:     "resume NODE...",
		Short:   "Let paused nodes go on",
		Example: "  sgt cluster resume c1",
	}, (*localcluster.Cluster).Resume, "resumed", "running")
}

func partitionCommand() *cobra.Command {
	return faultCommand(&cobra.Command{
		Use:     "partition NODE...",
		Short:   "Silently cut each of these nodes off from all other nodes and all clients",
		Example: "  sgt cluster partition leader s1\n  sgt cluster heal",
	}, (*localcluster.Cluster).Partition, "partitioned", "partitioned")
}

func healCommand() *cobra.Command {
	return onCluster(&cobra.Command{
		Use:     "heal",
		Short:   "End all partitions and pauses",
		Example: "  sgt cluster heal",
		Args:    arguments(0, 0),
	}, func(ctx context.Context, cluster *localcluster.Cluster, _ []string) error {
		healed, err := cluster.Heal(ctx)
		for _, name := range healed {
			fmt.Println("healed", name)
		}
		if err == nil && len(healed) == 0 {
			new(progress).Say("No node is partitioned or paused.")
		}
		return err
	})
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
