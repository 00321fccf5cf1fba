//go:build !race

// When a follower's address changes, hashicorp/raft rewrites its record while it
// reads the unchanged id for a metric. The race detector reports that, so
// scripts/test-plan.txt must name each test of this file.

package node_test

import (
	"slices"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestAClusterFormsAgainOnOtherAddresses(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1)
	fill(t, c.Dial(), 10)
	names := []string{"c1", "c2", "c3", "s1"}
	restart := func(move func()) {
		for _, name := range names {
			c.Stop(name)
		}
		move()
		c.Peers = []string{c.Configs["c1"].Listen, c.Configs["c2"].Listen, c.Configs["c3"].Listen}
		for _, name := range names {
			c.Configs[name].Peers = c.Peers
			c.StartNode(name)
		}
		c.Leader(func(s *wire.CoordinatorStatus) bool {
			return !slices.ContainsFunc(s.Coordinators, func(p *wire.Peer) bool { return !p.Voter || p.Member.Addr != c.Configs[p.Member.Name].Listen })
		})
		awaitHealthy(c)
		wantKeys(t, c.Dial(), 10)
	}
	restart(func() {
		for _, name := range names {
			c.Define(c.Configs[name].Role, name)
		}
	})
	restart(func() {
		c.SwapAddrs("c1", "c2")
		c.SwapAddrs("c2", "c3")
	})
}

func TestAMovedNodeWorksOnOtherAddressesAndItsOldFolderIsRefused(t *testing.T) {
	t.Parallel()
	c := inprocess.StartCombined(t, 3)
	fill(t, c.Dial(), 10)
	moved := defineCopy(t, c, "n3")
	c.StartNode("copy")
	c.Leader(func(s *wire.CoordinatorStatus) bool {
		return s.Map.Node("n3").Member.Addr == moved.Listen &&
			slices.ContainsFunc(s.Coordinators, func(p *wire.Peer) bool { return p.Voter && p.Member.Addr == moved.Listen })
	})
	wantMessage(t, awaitExit(c, "n3", c.StartNode("n3")), "which runs at "+moved.Listen)
	c.Stop("n1") // so that nothing commits without the moved node
	fill(t, c.Dial(), 20)
	wantKeys(t, c.Dial(), 20)
}
