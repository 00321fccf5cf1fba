package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/node"
)

func clusterAddCommand() *cobra.Command {
	return onCluster(&cobra.Command{
		Use:     "add coordinator|storage",
		Short:   "Start a new node, and wait until it votes or its slots have moved",
		Example: "  sgt cluster add storage",
		Args:    arguments(1, 1),
	}, func(ctx context.Context, cluster *localcluster.Cluster, args []string) error {
		role := node.Role(strings.ToLower(args[0]))
		if role != node.Coordinator && role != node.Storage {
			return fmt.Errorf("there is no role %q; use coordinator or storage", args[0])
		}
		return reshape("added", func(moving func(int)) (string, error) { return cluster.Add(ctx, role, moving) })
	})
}

func clusterRemoveCommand() *cobra.Command {
	return onCluster(&cobra.Command{
		Use:     "remove NODE",
		Short:   "Move a node's slots away, take it out of the cluster and delete its folder",
		Example: "  sgt cluster remove s1\n  sgt cluster remove leader",
		Args:    arguments(1, 1),
	}, func(ctx context.Context, cluster *localcluster.Cluster, args []string) error {
		return reshape("removed", func(moving func(int)) (string, error) { return cluster.Remove(ctx, args[0], moving) })
	})
}

// reshape shows the progress of a change that returns the name of its node.
func reshape(done string, change func(moving func(slotsLeft int)) (string, error)) error {
	var p progress
	name, err := change(func(slotsLeft int) {
		if slotsLeft > 0 {
			p.update("Slots left to move: %d", slotsLeft)
		}
	})
	p.clear()
	if err == nil {
		fmt.Println(done, name)
	}
	return err
}
