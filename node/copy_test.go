package node_test

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/node"
)

// defineCopy stops a node, and defines the node "copy" with its name and a copy of its folder.
func defineCopy(t *testing.T, c *inprocess.Cluster, name string) *node.Config {
	c.Stop(name)
	cfg := c.Define(c.Configs[name].Role, "copy")
	cfg.Name, cfg.Dir = name, t.TempDir()
	must(t, os.CopyFS(cfg.Dir, os.DirFS(c.Configs[name].Dir)))
	return cfg
}

// awaitExit returns why a node stops by itself.
func awaitExit(c *inprocess.Cluster, name string, n *node.Node) error {
	c.Await(func(ctx context.Context) error {
		select {
		case <-n.Done():
			return nil
		case <-ctx.Done():
			return errors.New(name + " keeps running")
		}
	})
	return c.Halt(name)
}

func TestACopyOfAFolderIsRefusedBesideTheOriginal(t *testing.T) {
	t.Parallel()
	separate, combined := inprocess.Start(t, 3, 1), inprocess.StartCombined(t, 1)
	for name, c := range map[string]*inprocess.Cluster{"c2": separate, "s1": separate, "n1": combined} {
		original, copied := c.Configs[name], defineCopy(t, c, name)
		c.StartNode(name)
		c.AwaitServing()
		refused := func() {
			t.Helper()
			wantMessage(t, awaitExit(c, "copy", c.StartNode("copy")), "a copy of that of "+name+", which runs at "+original.Listen)
		}
		refused()
		if copied.Role != node.Storage {
			copied.Peers = nil
			refused()
		}
		copied.Advertise = original.Listen
		refused()
		fill(t, c.Dial(), 10)
		awaitHealthy(c)
	}
}

// A copy gets this far if the original was silent at its start, or if it runs 0.2.
func TestTheLeaderRefusesASecondAddressForARunningNode(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	leader := c.Leader()
	conn, err := c.Endpoint.Connect(t.Context(), leader.Member.Addr, "")
	must(t, err)
	defer conn.Close()
	elsewhere := func(m *wire.Member) *wire.Member {
		m = m.CloneVT()
		m.Addr = c.Define(node.Storage, "copy").Listen
		return m
	}
	joined, err := rpc.NewMembershipClient(conn).Join(t.Context(), &wire.JoinRequest{Member: elsewhere(leader.Member), Returning: true, Level: wire.NewestLevel})
	must(t, err)
	wantMessage(t, errors.New(joined.Refusal), "a copy of that of c1")

	stream, err := rpc.NewCoordinatorClient(conn).Follow(t.Context())
	must(t, err)
	must(t, stream.Send(&wire.Progress{Member: elsewhere(leader.Coordinator.Map.Node("s1").Member), Level: wire.NewestLevel}))
	feed, err := stream.Recv()
	must(t, err)
	wantMessage(t, errors.New(feed.Refusal), "a copy of that of s1")
}
