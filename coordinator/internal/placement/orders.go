package placement

import (
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// Order queues an action on a storage node, unless it is done or unsafe. With
// settled set, a node that is not connected counts as down.
func (r *Tracker) Order(m *wire.ShardMap, req *wire.ChangeRequest, settled bool) *wire.ChangeReply {
	n, f := m.Node(req.Name), r.followers[req.Name]
	switch {
	case n == nil:
		return &wire.ChangeReply{Unknown: true}
	case req.Action == wire.Action_ACTION_FILL:
		r.orders[req.Name] = req.Action
		return &wire.ChangeReply{Done: !n.Draining}
	case req.Action != wire.Action_ACTION_DRAIN && req.Action != wire.Action_ACTION_REMOVE:
		return wire.RefuseChange("%s is a storage node, and cannot lead", req.Name)
	}
	staying, left := r.staying(m, n), n.Assigned().Len()
	switch replicas := max(m.Replicas, r.replicas); {
	case left > 0 && staying == 0:
		return wire.RefuseChange("%s is the last storage node; add one first", req.Name)
	case left > 0 && staying == 1 && replicas > 1: // whoever asks may be about to depend on a single disk
		return wire.RefuseChange("each slot needs %d replicas, and only one storage node would be left; add one first, and %s can go", replicas, req.Name)
	case left > 0 && staying < int(replicas):
		return wire.RefuseChange("each slot needs %d replicas, and only %d storage nodes would be left; add one first, or lower that with \"sgt replicas %[2]d\"", replicas, staying)
	}
	if sole := r.soleCopies(m, req.Name); !sole.Empty() && f != nil && f.end == nil && settled {
		return wire.RefuseChange("%s is down and has the last copy of %d slots; start it first", req.Name, sole.Len())
	}
	r.orders[req.Name] = req.Action
	return &wire.ChangeReply{Done: req.Action == wire.Action_ACTION_DRAIN && n.Draining && left == 0, SlotsLeft: uint32(left)}
}

// staying counts the nodes beside this one that are not draining, or about to.
func (r *Tracker) staying(m *wire.ShardMap, beside *wire.StorageNode) (nodes int) {
	for _, n := range m.Nodes {
		if order := r.orders[n.Member.Name]; n != beside && !n.Draining && (order == 0 || order == wire.Action_ACTION_FILL) {
			nodes++
		}
	}
	return nodes
}

// carryOut applies the orders to m, and reports whether it needs a new plan.
func (r *Tracker) carryOut(m *wire.ShardMap) (changed bool) {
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
