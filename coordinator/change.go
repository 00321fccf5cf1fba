package coordinator

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wire"
)

// reconnectTime is how long storage nodes may take to find a new leader.
const reconnectTime = 3 * time.Second

// Change takes one step towards what an operator asks for.
func (s service) Change(ctx context.Context, req *wire.ChangeRequest) (*wire.ChangeReply, error) {
	l := s.leader.Load()
	if l == nil {
		return &wire.ChangeReply{Directory: s.directory()}, nil
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	// What a deposed leader says is done, or refuses, may be out of date.
	if err := await(ctx, func() raft.Future { return l.raft.Barrier(rpcTimeout) }); err != nil {
		return nil, err
	}
	servers := serversOf(l.raft)
	if server := named(servers, req.Name); server != nil {
		return s.changeCoordinator(ctx, l.raft, servers, *server, req.Action)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.requestUpkeep()
	return l.replicas.order(l.state.view().shards, req, time.Since(l.began) > reconnectTime), nil
}

func named(servers []raft.Server, name string) *raft.Server {
	if i := slices.IndexFunc(servers, func(s raft.Server) bool { return memberOf(s).Name == name }); i >= 0 {
		return &servers[i]
	}
	return nil
}

func refuseChange(format string, args ...any) *wire.ChangeReply {
	return &wire.ChangeReply{Refusal: fmt.Sprintf(format, args...)}
}

// votersBeside counts the voters other than id, and those of them that answer.
func (c *Coordinator) votersBeside(ctx context.Context, servers []raft.Server, id raft.ServerID) (others, up int) {
	for _, s := range servers {
		if s.Suffrage == raft.Voter && s.ID != id {
			if others++; c.answers(ctx, s) {
				up++
			}
		}
	}
	return others, up
}

func (c *Coordinator) changeCoordinator(ctx context.Context, r *raft.Raft, servers []raft.Server, target raft.Server, action wire.Action) (*wire.ChangeReply, error) {
	name := memberOf(target).Name
	others, up := c.votersBeside(ctx, servers, target.ID)
	step := func() raft.Future { return r.RemoveServer(target.ID, 0, rpcTimeout) }
	switch {
	case action == wire.Action_ACTION_LEAD && target.ID == c.id:
		return &wire.ChangeReply{Done: true}, nil
	case action == wire.Action_ACTION_LEAD && (target.Suffrage != raft.Voter || !c.answers(ctx, target)):
		return refuseChange("%s is down or has no vote yet", name), nil
	case action == wire.Action_ACTION_LEAD:
		step = func() raft.Future { return r.LeadershipTransferToServer(target.ID, target.Address) }
	case action != wire.Action_ACTION_REMOVE:
		return refuseChange("%s is a coordinator, and has no slots", name), nil
	case others == 0:
		return refuseChange("%s is the last coordinator; add another first", name), nil
	case 2*up <= others:
		return refuseChange("that would lose the quorum: only %d of the other %d coordinators are up; start or remove those that are down first", up, others), nil
	case target.ID == c.id:
		step = r.LeadershipTransfer // the next leader removes it
	}
	return new(wire.ChangeReply), await(ctx, step)
}

// order queues an action on a storage node, unless it is done or unsafe. With
// settled set, a node that is not connected counts as down.
func (r *replicas) order(m *wire.ShardMap, req *wire.ChangeRequest, settled bool) *wire.ChangeReply {
	n, f := m.Node(req.Name), r.followers[req.Name]
	switch {
	case n == nil:
		return &wire.ChangeReply{Unknown: true}
	case req.Action == wire.Action_ACTION_FILL:
		r.orders[req.Name] = req.Action
		return &wire.ChangeReply{Done: !n.Draining}
	case req.Action != wire.Action_ACTION_DRAIN && req.Action != wire.Action_ACTION_REMOVE:
		return refuseChange("%s is a storage node, and cannot lead", req.Name)
	}
	staying := 0
	for _, other := range m.Nodes {
		if order := r.orders[other.Member.Name]; other != n && !other.Draining && (order == 0 || order == wire.Action_ACTION_FILL) {
			staying++
		}
	}
	left := n.Assigned().Len()
	if left > 0 && staying < int(m.Replicas) {
		return refuseChange("each slot needs %d replicas, and only %d storage nodes would be left; add one first", m.Replicas, staying)
	}
	if sole := r.soleCopies(m, req.Name); !sole.Empty() && f != nil && f.end == nil && settled {
		return refuseChange("%s is down and has the last copy of %d slots; start it first", req.Name, sole.Len())
	}
	r.orders[req.Name] = req.Action
	return &wire.ChangeReply{Done: req.Action == wire.Action_ACTION_DRAIN && n.Draining && left == 0, SlotsLeft: uint32(left)}
}

// carryOut applies the orders to m, and reports whether it needs a new plan.
func (r *replicas) carryOut(m *wire.ShardMap) (changed bool) {
	for name, action := range r.orders {
		n := m.Node(name)
		switch draining := action != wire.Action_ACTION_FILL; {
		case n == nil:
		case n.Draining != draining:
			n.Draining, changed = draining, true
		case action == wire.Action_ACTION_REMOVE && n.Assigned().Empty():
			m.Nodes = slices.DeleteFunc(m.Nodes, func(other *wire.StorageNode) bool { return other == n })
			if end := r.followers[name].end; end != nil {
				end()
			}
			delete(r.followers, name)
		}
	}
	clear(r.orders)
	return changed
}
