package coordinator

import (
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// share is a storage node's slots while they are being planned.
type share struct {
	node          *wire.StorageNode
	target, ready wire.Slots
}

// plan sets the targets in m, so that each slot has its replicas and the nodes'
// shares differ by at most one slot, and moves as few slots as it can.
func plan(m *wire.ShardMap) {
	var shares []*share
	for _, n := range m.Nodes {
		if !n.Draining {
			shares = append(shares, &share{n, wire.SlotsOf(n.Target), wire.SlotsOf(n.Ready)})
		}
	}
	if len(shares) < int(m.Replicas) {
		return
	}
	for slot := range wire.AllSlots().All() {
		fill(shares, slot, int(m.Replicas))
	}
	for level(shares) { //nolint:revive // the condition does the work
	}
	for _, n := range m.Nodes {
		n.Target = nil
	}
	for _, s := range shares {
		s.node.Target = s.target.Bytes()
	}
}

func bySize(a, b *share) int { return a.target.Len() - b.target.Len() }

// fill gives slot to the emptiest nodes until it has enough.
func fill(shares []*share, slot wire.Slot, replicas int) {
	for {
		others := slices.DeleteFunc(slices.Clone(shares), func(s *share) bool { return s.target.Has(slot) })
		if len(shares)-len(others) >= replicas {
			return
		}
		slices.MinFunc(others, bySize).target.Add(slot)
	}
}

// level moves one slot from the fullest node to the emptiest, if that helps.
// It prefers a slot for which that copies nothing more than was planned.
func level(shares []*share) bool {
	from, to := slices.MaxFunc(shares, bySize), slices.MinFunc(shares, bySize)
	if bySize(from, to) <= 1 {
		return false
	}
	movable := from.target.Without(to.target)
	for _, choice := range []wire.Slots{movable.And(to.ready), movable.Without(from.ready), movable} {
		for slot := range choice.All() {
			from.target.Remove(slot)
			to.target.Add(slot)
			return true
		}
	}
	return false
}
