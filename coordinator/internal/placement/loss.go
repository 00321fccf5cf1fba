package placement

import (
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// AcceptLoss says which slots are lost if the request's nodes never return. If
// the request accepts that, the next upkeep removes the nodes and abandons the slots.
func (r *Tracker) AcceptLoss(m *wire.ShardMap, req *wire.LossRequest) *wire.LossReply {
	lost, refusal := r.lostWith(m, req)
	reply := &wire.LossReply{Slots: lost.Bytes(), Refusal: refusal}
	if refusal == "" && req.Accept {
		r.loss = req
		reply.Done = lost.Without(wire.SlotsOf(m.Abandoned)).Empty() &&
			!slices.ContainsFunc(req.Nodes, func(name string) bool { return m.Node(name) != nil })
	}
	return reply
}

func (r *Tracker) lostWith(m *wire.ShardMap, req *wire.LossRequest) (lost wire.Slots, refusal string) {
	lost = wire.AllSlots()
	for _, n := range m.Nodes {
		name := n.Member.Name
		switch f := r.followers[name]; {
		case !slices.Contains(req.Nodes, name):
			lost = lost.Without(wire.SlotsOf(n.Ready))
		case f != nil && f.end != nil:
			refusal = fmt.Sprintf("%s is up; name only storage nodes that are gone for good", name)
		}
	}
	if more := lost.Without(wire.SlotsOf(req.Slots)); refusal == "" && req.Accept && !more.Empty() {
		refusal = fmt.Sprintf("%d more slots have lost their replicas meanwhile; look again", more.Len())
	}
	return lost, refusal
}

// abandon applies an accepted loss to m, and reports whether m needs a new plan.
func (r *Tracker) abandon(m *wire.ShardMap) (changed bool) {
	req := r.loss
	r.loss = nil
	if req == nil {
		return false
	}
	lost, refusal := r.lostWith(m, req)
	if refusal != "" { // a node has come back since
		return false
	}
	m.Abandoned = lost.Bytes()
	m.Nodes = slices.DeleteFunc(m.Nodes, func(n *wire.StorageNode) bool {
		gone := slices.Contains(req.Nodes, n.Member.Name)
		if gone {
			delete(r.followers, n.Member.Name)
		}
		return gone
	})
	return true
}
