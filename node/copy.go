package node

import (
	"context"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// refuseCopy returns an error if another process runs with this folder's id where
// the node is known to be. It comes before any role runs, because two
// coordinators with one id could vote twice.
//
// An original that does not answer now looks like a node that has moved. If it
// comes back, the leader refuses whichever of the two it does not know by then.
func (n *Node) refuseCopy(ctx context.Context) error {
	if n.folder.Cluster == "" {
		return nil
	}
	for _, s := range n.pollBriefly(ctx, n.knownAddrs(ctx)) {
		if s.GetMember().GetId() == n.self.Id && s.Run != n.runID {
			return wire.CopyError(s.Member)
		}
	}
	return nil
}

// knownAddrs returns where this node says it is, where it last was, and where its peers have it.
func (n *Node) knownAddrs(ctx context.Context) []string {
	members := []*wire.Member{n.self}
	for _, s := range n.pollBriefly(ctx, n.cfg.Peers) {
		for _, peer := range s.GetCoordinator().GetCoordinators() {
			members = append(members, peer.Member)
		}
		for _, stored := range s.GetCoordinator().GetMap().GetNodes() {
			members = append(members, stored.Member)
		}
	}
	var addrs []string
	if n.folder.Addr != "" {
		addrs = append(addrs, n.folder.Addr)
	}
	for _, m := range members {
		if m.GetId() == n.self.Id && !slices.Contains(addrs, m.Addr) {
			addrs = append(addrs, m.Addr)
		}
	}
	return addrs
}

// pollBriefly does not let a host that is down hold up a start. Its answer is nil.
func (n *Node) pollBriefly(ctx context.Context, addrs []string) []*wire.NodeStatus {
	ctx, cancel := context.WithTimeout(ctx, wire.OriginalPatience)
	defer cancel()
	answers, _ := n.endpoint.Poll(ctx, addrs, nil)
	return answers
}
