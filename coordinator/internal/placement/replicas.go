package placement

import (
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// SetReplicas queues a new number of replicas, unless it is done or cannot be. With
// settled set, a node that is not connected counts as down.
//
// Lowering the number only changes the targets. The copies that are no longer
// wanted go as in any move, once all that remain have been proved.
func (r *Tracker) SetReplicas(m *wire.ShardMap, replicas uint32, settled bool) *wire.ChangeReply {
	if replicas < 1 {
		return wire.RefuseChange("each slot needs at least one replica")
	}
	if staying := r.staying(m, nil); replicas > uint32(staying) {
		return wire.RefuseChange("%d replicas need as many storage nodes, and the cluster has %d that are not drained; add more first", replicas, staying)
	}
	r.replicas = replicas
	if m.Replicas != replicas || m.WantedReplicas != 0 {
		return new(wire.ChangeReply)
	}
	reply := &wire.ChangeReply{Done: m.Settled()}
	var moving wire.Slots
	for _, n := range m.Nodes {
		target, ready := wire.SlotsOf(n.Target), wire.SlotsOf(n.Ready)
		moving = moving.Or(target.Or(ready).Without(target.And(ready)))
	}
	for _, n := range m.Nodes {
		if f := r.followers[n.Member.Name]; settled && f != nil && f.end == nil && !moving.And(wire.SlotsOf(n.Target)).Empty() {
			reply.Down = append(reply.Down, n.Member.Name)
		}
	}
	reply.SlotsLeft = uint32(moving.Len())
	return reply
}

// StandAlone says that the leader is the only coordinator and a storage node too.
// If it is the first of those, the cluster serves at once, with one replica, and
// gets the others as more nodes join.
func (r *Tracker) StandAlone() { r.alone = true }

// recount sets the number of replicas in m, and reports whether m needs a new plan.
func (r *Tracker) recount(m *wire.ShardMap) (changed bool) {
	before, usable := m.Replicas, uint32(r.staying(m, nil))
	if m.Replicas == 0 {
		m.Replicas = uint32(r.count)
	}
	planned := slices.ContainsFunc(m.Nodes, func(n *wire.StorageNode) bool { return !n.Assigned().Empty() })
	if r.alone && !planned && len(m.Nodes) == 1 && m.Replicas > 1 {
		m.Replicas, m.WantedReplicas = 1, m.Replicas
	}
	if r.replicas != 0 && r.replicas <= usable {
		m.Replicas, m.WantedReplicas = r.replicas, 0
	}
	m.Replicas = max(m.Replicas, min(m.WantedReplicas, usable))
	if m.Replicas >= m.WantedReplicas {
		m.WantedReplicas = 0
	}
	r.replicas, r.alone = 0, false
	return m.Replicas != before
}
