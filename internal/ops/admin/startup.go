package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// PollEvery is how often to ask again while waiting for a cluster.
const PollEvery = 25 * time.Millisecond

// Answers tells whoever started a known set of nodes whether just those serve
// yet. It is in the order they were asked, with nil for a silent node.
type Answers []*wire.NodeStatus

// Poll asks all of addrs at once.
func Poll(ctx context.Context, e *link.Endpoint, addrs []string) Answers {
	answers, _ := e.Poll(ctx, addrs, nil) // silence is an answer
	return answers
}

// Leader returns nil if no node leads. A deposed leader may not know yet, so
// the highest term wins.
func (a Answers) Leader() (leader *wire.NodeStatus) {
	for _, s := range a {
		if s.GetCoordinator().GetLeader() != nil && s.Coordinator.Term >= leader.GetCoordinator().GetTerm() {
			leader = s
		}
	}
	return leader
}

// Serving returns nil if all nodes play their part, every slot has its replicas
// and the level is as high as it can be, and otherwise the first thing that is missing.
func (a Answers) Serving() error {
	if slices.Contains(a, nil) {
		return errors.New("a node does not answer")
	}
	leader := a.Leader()
	if leader == nil {
		return errors.New("there is no leader")
	}
	for _, s := range a {
		if err := Joined(leader, s); err != nil {
			return err
		}
	}
	if !leader.Coordinator.Map.Settled() {
		return errors.New("slots are still being copied")
	}
	if leader.Coordinator.ClusterLevel() < a.allowedLevel(leader) {
		return errors.New("the cluster's level has not been raised yet")
	}
	return nil
}

// allowedLevel returns the level that leader is sure to reach, going by the nodes that have answered.
func (a Answers) allowedLevel(leader *wire.NodeStatus) uint32 {
	known := func(m *wire.Member) uint32 {
		if i := slices.IndexFunc(a, func(s *wire.NodeStatus) bool { return s.Member.Id == m.Id }); i >= 0 {
			return a[i].KnownLevel()
		}
		return wire.FirstLevel
	}
	level := leader.KnownLevel()
	for _, p := range leader.Coordinator.Coordinators {
		level = min(level, known(p.Member))
	}
	for _, n := range leader.Coordinator.Map.GetNodes() {
		level = min(level, wire.StorageAllows(known(n.Member)))
	}
	return level
}

// Joined returns nil if leader counts on node: as a voter, as a connected
// storage node, or as both. Ids are compared, since a wiped node keeps its name.
func Joined(leader, node *wire.NodeStatus) error {
	c, m := leader.Coordinator, node.Member
	coordinates := node.Storage == nil || node.HasBothRoles()
	votes := node.Coordinator.GetLeaderAddr() != "" &&
		slices.ContainsFunc(c.Coordinators, func(p *wire.Peer) bool { return p.Voter && p.Member.Id == m.Id })
	if coordinates && !votes {
		return fmt.Errorf("%s has not joined the coordinators", m.Name)
	}
	follows := c.Map.Node(m.Name).GetMember().GetId() == m.Id && c.Leader.Follower(m.Name).GetConnected()
	if node.Storage != nil && !follows {
		return fmt.Errorf("%s does not follow the leader", m.Name)
	}
	return nil
}
