package consensus

import (
	"context"
	"fmt"

	"github.com/sgtdb/sgt/internal/wire"
)

const nameRunning = "a coordinator named %s is already running at %s; choose another name"

// refuseCopy returns an error if m has the id of known, which still runs at its own address.
func (c *Node) refuseCopy(ctx context.Context, m, known *wire.Member) error {
	if m.Id != known.Id || m.Addr == known.Addr {
		return nil
	}
	s, _ := c.cfg.Endpoint.Status(ctx, known.Addr) // nil if it is silent
	// Both addresses may lead to m, which then names its own.
	if there := s.GetMember(); there.GetId() == m.Id && there.Addr != m.Addr {
		return wire.CopyError(there)
	}
	return nil
}

// RefuseStorage says why a running node rules out this storage node, or returns "".
// It may share a coordinator's name only with itself, or with its old self if it
// has both roles and a new folder.
func (l *Lead) RefuseStorage(ctx context.Context, m *wire.Member) (refusal string, err error) {
	if stored := l.node.state.View().Shards.Node(m.Name); stored != nil {
		if copied := l.node.refuseCopy(ctx, m, stored.Member); copied != nil {
			return copied.Error(), nil
		}
	}
	namesake := named(serversOf(l.raft), m.Name)
	if namesake == nil || namesake.ID == serverOf(m).ID {
		return "", nil
	}
	if l.node.answers(ctx, *namesake) {
		return fmt.Sprintf(nameRunning, m.Name, namesake.Address), nil
	}
	if both, err := l.node.hasBothRoles(ctx, m); both || err != nil {
		return "", err
	}
	return "a coordinator is named " + m.Name + "; choose another name", nil
}

// IsAlone reports whether m is this coordinator, and there is no other.
func (l *Lead) IsAlone(m *wire.Member) bool {
	return serverOf(m).ID == l.node.id && len(serversOf(l.raft)) == 1
}

// hasBothRoles asks m whether it is a coordinator and a storage node.
func (c *Node) hasBothRoles(ctx context.Context, m *wire.Member) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
	defer cancel()
	s, err := c.cfg.Endpoint.Status(ctx, m.Addr)
	if err != nil {
		return false, fmt.Errorf("the name %s is taken, and the leader cannot ask %s for its role: %w", m.Name, m.Addr, err)
	}
	return s.GetMember().GetId() == m.Id && s.HasBothRoles(), nil
}

// HasCoordinator reports whether a coordinator has this name.
func (l *Lead) HasCoordinator(name string) bool { return named(serversOf(l.raft), name) != nil }
