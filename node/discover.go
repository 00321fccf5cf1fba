package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	pollEvery     = 50 * time.Millisecond
	complainEvery = 5 * time.Second
	listenFirst   = time.Second
	// ownPatience is how long a node among strangers looks for its own cluster.
	ownPatience = 3 * time.Second
)

// poll asks all peers about themselves. It goes without a cluster id, so that
// those of another cluster answer too. A peer that is silent is nil.
func (n *Node) poll(ctx context.Context) ([]*wire.NodeStatus, error) {
	return n.endpoint.Unbound().Poll(ctx, n.cfg.Peers, nil)
}

// discover gives a new node its cluster. It takes that of any peer that has
// one. It founds one only if all peers say that they have none, so a wiped
// founder can never found a second.
func (n *Node) discover(ctx context.Context) error {
	for complained := time.Now(); n.folder.Cluster == ""; {
		answers, silent := n.poll(ctx)
		if old := slices.IndexFunc(answers, isFirstRelease); old >= 0 && n.cfg.Role == Combined {
			return fmt.Errorf("peer %s runs sgt 0.1, whose leader refuses a node with both roles; upgrade all coordinators first", n.cfg.Peers[old])
		}
		if i := slices.IndexFunc(answers, n.mayEnter); i >= 0 {
			n.folder.Cluster, n.folder.Founders = answers[i].Cluster, foundersOf(answers[i])
			return n.folder.save()
		}
		if !slices.ContainsFunc(answers, hasCluster) { // beside one that has, another may have lost its vote in a recovery
			founders, err := n.chooseFounders(answers)
			if err != nil {
				return err
			}
			if silent == nil && founders[0].Id == n.self.Id {
				return n.found(ctx, founders)
			}
		}
		if time.Since(complained) > complainEvery {
			complained = time.Now()
			n.log.Warn("waiting for a cluster: the first peer founds it once all peers are up", "peers", n.cfg.Peers, "silent", silent)
		}
		if !wake.Sleep(ctx, pollEvery) {
			return ctx.Err()
		}
	}
	return nil
}

func isFirstRelease(s *wire.NodeStatus) bool { return s != nil && s.Version == "" }

func hasCluster(s *wire.NodeStatus) bool {
	return s.GetRole() == string(Coordinator) && s.Cluster != ""
}

// mayEnter reports whether this node may take a peer's cluster. Until that has had
// a leader only its founders do, and each takes the list of them too. Otherwise the
// loss of the first one's folder would leave a cluster that can never elect anybody.
func (n *Node) mayEnter(peer *wire.NodeStatus) bool {
	if !hasCluster(peer) || peer.Coordinator == nil {
		return false
	}
	log := peer.Coordinator.Log // nil from 0.1
	return log == nil || log.LastIndex > 1 || slices.ContainsFunc(foundersOf(peer), func(m *wire.Member) bool { return m.Id == n.self.Id })
}

// foundersOf returns the coordinators of a peer whose log has nothing but the list of them.
func foundersOf(peer *wire.NodeStatus) (founders []*wire.Member) {
	if peer.Coordinator.GetLog().GetLastIndex() == 1 {
		for _, p := range peer.Coordinator.Coordinators {
			founders = append(founders, p.Member)
		}
	}
	return founders
}

// chooseFounders returns the peers that have answered, or this node if it has no peers.
func (n *Node) chooseFounders(answers []*wire.NodeStatus) (founders []*wire.Member, err error) {
	if len(answers) == 0 {
		return []*wire.Member{n.self}, nil
	}
	for i, peer := range answers {
		if peer != nil && peer.Role != string(Coordinator) {
			return nil, fmt.Errorf("peer %s is a %s node; list only coordinators as peers", n.cfg.Peers[i], peer.Role)
		}
		if peer != nil && !slices.ContainsFunc(founders, peer.Member.EqualVT) {
			founders = append(founders, peer.Member)
		}
	}
	return founders, nil
}

func (n *Node) found(ctx context.Context, founders []*wire.Member) error {
	// With nobody to ask, it can only listen whether others count on this address.
	if len(founders) == 1 && !wake.Sleep(ctx, listenFirst) {
		return ctx.Err()
	}
	if caller := n.endpoint.Expected(); caller != "" {
		return fmt.Errorf("node %q expects a coordinator of its cluster at this address, so this one will not found another; "+
			"start it with its own data folder, or with that cluster's other coordinators as peers", caller)
	}
	for i, m := range founders {
		for _, other := range founders[:i] {
			if m.Name == other.Name {
				return fmt.Errorf("the coordinators at %s and %s are both named %s; give each a name of its own", other.Addr, m.Addr, m.Name)
			}
		}
	}
	n.folder.Cluster, n.folder.Founders = newID(), founders
	n.log.Info("founding a cluster", "cluster", n.folder.Cluster, "coordinators", len(founders))
	return n.folder.save()
}

// checkCluster returns an error if most peers are of another cluster and this
// node finds nobody of its own: it was given the wrong folder or the wrong peers.
func (n *Node) checkCluster(ctx context.Context) error {
	for began := time.Now(); len(n.cfg.Peers) > 0 && wake.Sleep(ctx, listenFirst/2); {
		own := n.status(nil)
		if own.Storage.GetFollowing() || own.Coordinator.GetLeaderAddr() != "" && len(own.Coordinator.Coordinators) > 1 {
			return nil
		}
		answers, _ := n.poll(ctx)
		peers := map[string]int{}
		for _, peer := range answers {
			peers[peer.GetCluster()]++
		}
		for cluster, count := range peers {
			switch {
			case cluster == "" || 2*count <= len(answers):
			case cluster == own.Cluster:
				return nil
			case time.Since(began) > ownPatience:
				return fmt.Errorf("data folder %s belongs to another cluster (%s) than its peers (%s); give this node the right folder or the right peers",
					n.cfg.Dir, own.Cluster, cluster)
			}
		}
	}
	return nil
}
