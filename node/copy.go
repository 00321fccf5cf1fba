package node

import (
	"context"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// peerPatience keeps a peer whose host is down from holding up every start.
const peerPatience = 500 * time.Millisecond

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
	answers, _ := n.endpoint.Poll(ctx, n.knownAddrs(ctx), nil) // a silent one is nil
	for _, s := range answers {
		if s.GetMember().GetId() == n.self.Id && s.Run != n.runID {
			return wire.CopyError(s.Member)
		}
	}
	return nil
}

// knownAddrs returns where this node says it is, where it last was, and where its peers have it.
func (n *Node) knownAddrs(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, peerPatience)
	defer cancel()
	answers, _ := n.endpoint.Poll(ctx, n.cfg.Peers, nil) // a silent one is nil
	members := []*wire.Member{n.self}
	for _, s := range answers {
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
