package admin

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// answerTimeout keeps a silent node from holding up the picture of the others.
const answerTimeout = time.Second

// Survey is what the nodes of a cluster say about themselves.
type Survey struct {
	Leader *wire.NodeStatus // nil if none leads
	Nodes  []Node           // coordinators first; none if nobody answers
	Err    error            // why nobody does

	known *wire.NodeStatus // the leader, or else the best-informed coordinator
}

const (
	coordinatorRole = "coordinator"
	storageRole     = "storage"
	bothRoles       = "node"
)

// Node is a member of the cluster.
type Node struct {
	Member *wire.Member
	Role   string // coordinator, storage or, for both, node
	Voter  bool
	Status *wire.NodeStatus // nil if it is down
}

// Coordinates reports whether n is a coordinator, whatever else it is.
func (n Node) Coordinates() bool { return n.Role != storageRole }

// Stores reports whether n is a storage node, whatever else it is.
func (n Node) Stores() bool { return n.Role != coordinatorRole }

// Survey starts from the Admin's addresses, and asks every node that they lead to.
func (a *Admin) Survey(ctx context.Context, request *wire.StatusRequest) *Survey {
	s := new(Survey)
	answers := map[string]*wire.NodeStatus{}
	for addrs := a.addrs; len(addrs) > 0; {
		s.Err = errors.Join(s.Err, a.ask(ctx, addrs, request, answers))
		s.choose(answers)
		addrs = nil
		for _, n := range s.members() {
			if _, asked := answers[n.Member.Addr]; !asked && answerOf(n.Member, answers) == nil {
				addrs = append(addrs, n.Member.Addr)
			}
		}
	}
	if s.known == nil {
		if s.Err == nil {
			s.Err = errors.New("no coordinator of a cluster is at this address")
		}
		return s
	}
	s.Nodes, s.Err = s.members(), nil
	for i, n := range s.Nodes {
		if status := answerOf(n.Member, answers); status != nil {
			s.Nodes[i].Member, s.Nodes[i].Status = status.Member, status
			if status.HasBothRoles() { // it may have joined in only one so far
				s.Nodes[i].Role = bothRoles
			}
		}
	}
	if s.known.Coordinator.Leader != nil {
		s.Leader = s.known
	}
	return s
}

// answerOf looks at every address, since a forwarded port is not the one that m advertises.
func answerOf(m *wire.Member, answers map[string]*wire.NodeStatus) *wire.NodeStatus {
	for _, status := range answers {
		if status != nil && status.Member.GetId() == m.Id && status.Member.GetName() == m.Name {
			return status
		}
	}
	return nil
}

// ask adds an entry to answers for each of addrs: nil for a silent node.
func (a *Admin) ask(ctx context.Context, addrs []string, request *wire.StatusRequest, answers map[string]*wire.NodeStatus) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	statuses, err := a.endpoint.Poll(ctx, addrs, request)
	for i, addr := range addrs {
		answers[addr] = statuses[i]
	}
	return err
}

func (s *Survey) choose(answers map[string]*wire.NodeStatus) {
	for _, status := range answers {
		if c := status.GetCoordinator(); c != nil && knowsBetter(c, s.known.GetCoordinator()) {
			s.known = status
		}
	}
}

// knowsBetter prefers the higher term, since a deposed leader may not know yet, and then the leader.
func knowsBetter(c, other *wire.CoordinatorStatus) bool {
	switch {
	case other == nil:
		return true
	case c.Term != other.Term:
		return c.Term > other.Term
	}
	return c.Leader != nil
}

func (s *Survey) members() (nodes []Node) {
	for _, peer := range s.known.GetCoordinator().GetCoordinators() {
		nodes = append(nodes, Node{Member: peer.Member, Role: coordinatorRole, Voter: peer.Voter})
	}
	slices.SortFunc(nodes, func(a, b Node) int { return strings.Compare(a.Member.Name, b.Member.Name) })
	for _, n := range s.known.GetCoordinator().GetMap().GetNodes() {
		// The id alone will not do: all nodes that a recovery has disowned have the same.
		if i := slices.IndexFunc(nodes, func(c Node) bool { return c.Member.Name == n.Member.Name && c.Member.Id == n.Member.Id }); i >= 0 {
			nodes[i].Member, nodes[i].Role = n.Member, bothRoles
		} else {
			nodes = append(nodes, Node{Member: n.Member, Role: storageRole})
		}
	}
	return nodes
}

func (s *Survey) directory() *wire.Directory {
	d := new(wire.Directory)
	for _, peer := range s.known.GetCoordinator().GetCoordinators() {
		d.Coordinators = append(d.Coordinators, peer.Member.Addr)
	}
	return d
}
