package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func memberCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "member",
		Short: "List and change the nodes of any cluster",
		Long: `List and change the nodes of any cluster, while it serves. A change that would lose
the quorum or a slot's replicas is refused. With TLS, changes take an admin's certificate.`,
		Example: "  sgt member list\n  sgt member replace s2 s4",
	},
		memberListCommand(),
		memberChange("add NAME", "Wait until a node that was started with --peers has joined and has its data", "s4", "has joined", awaitMember),
		memberChange("remove NAME", "Take a node out of the cluster, moving its slots first", "s2", "is removed", act(wire.Action_ACTION_REMOVE)),
		memberChange("replace OLD NEW", "Add NEW, which has been started, and then remove OLD", "c2 c4", "is replaced", replaceMember),
		memberChange("drain NAME", "Move all slots away from a storage node", "s2", "is drained", act(wire.Action_ACTION_DRAIN)),
		memberChange("undrain NAME", "Give a drained storage node slots again", "s2", "has its slots", undrainMember),
		memberChange("lead NAME", "Hand the leadership to a coordinator", "c2", "leads", act(wire.Action_ACTION_LEAD)),
		memberRecoverCommand(),
	)
}

func memberListCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{Use: "list", Short: "List the nodes", Example: "  sgt member list --json", Args: arguments(0, 0)}
	t.register(cmd, 10*time.Second, "how long to wait for the nodes")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		_, survey, err := t.reach(cmd.Context())
		if err != nil {
			return err
		}
		nodes := survey.Summary().Nodes
		if *asJSON {
			return printJSON(map[string][]admin.Row{"nodes": nodes})
		}
		return printMembers(nodes)
	}
	return cmd
}

type membershipChange func(ctx context.Context, a *admin.Admin, names []string, moving func(slotsLeft int)) error

func act(action wire.Action) membershipChange {
	return func(ctx context.Context, a *admin.Admin, names []string, moving func(int)) error {
		return a.Change(ctx, names[0], action, moving)
	}
}

func awaitMember(ctx context.Context, a *admin.Admin, names []string, moving func(int)) error {
	return a.AwaitJoined(ctx, names[0], moving)
}

func undrainMember(ctx context.Context, a *admin.Admin, names []string, moving func(int)) error {
	if err := a.Change(ctx, names[0], wire.Action_ACTION_FILL, nil); err != nil {
		return err
	}
	return a.AwaitJoined(ctx, names[0], moving)
}

func replaceMember(ctx context.Context, a *admin.Admin, names []string, moving func(int)) error {
	if names[0] == names[1] {
		return errors.New("to replace a node by one of the same name, start that with an empty data folder")
	}
	if err := a.AwaitJoined(ctx, names[1], moving); err != nil {
		return err
	}
	return a.Remove(ctx, names[0], moving)
}

func memberChange(use, short, example, done string, change membershipChange) *cobra.Command {
	var t target
	names := strings.Count(use, " ")
	cmd := &cobra.Command{Use: use, Short: short, Args: arguments(names, names)}
	cmd.Example = "  sgt member " + cmd.Name() + " " + example
	t.register(cmd, time.Hour, "how long to wait; slots that are moving go on after that")
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		a, _, err := t.reach(cmd.Context())
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), t.timeout)
		defer cancel()
		var p progress
		err = change(ctx, a, names, func(left int) { p.update("%d slots still to move", left) })
		if p.clear(); err == nil {
			p.Say("%s %s", names[0], done)
		}
		return err
	}
	return cmd
}

func memberRecoverCommand() *cobra.Command {
	f := nodeFlags{Config: node.Config{Role: node.Coordinator}}
	cmd := &cobra.Command{
		Use:   "recover --name NAME --dir DIR",
		Short: "Go on with one coordinator after the quorum is lost for good",
		Long: `Make a stopped coordinator the only one of its cluster. Leave the storage nodes
running. Commits that only the lost coordinators had are gone, and those
coordinators must never be started with their old folders again.`,
		Example: "  sgt member recover --name c1 --dir data/c1 --listen 127.0.0.1:7400",
		Args:    arguments(0, 0),
	}
	f.register(cmd, defaultAddr)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.complete(cmd); err != nil {
			return err
		}
		position, err := node.Recover(cmd.Context(), f.Config)
		if err == nil {
			fmt.Printf("%s is now the only coordinator, at position %d; start it, and then add others\n", f.Name, position)
		}
		return err
	}
	return cmd
}
