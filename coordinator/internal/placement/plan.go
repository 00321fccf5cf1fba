package placement

import (
	"cmp"
	"slices"

	"github.com/cespare/xxhash/v2"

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
	for level(shares) {
	}
	for _, n := range m.Nodes {
		n.Target = nil
	}
	for _, s := range shares {
		s.node.Target = s.target.Bytes()
	}
}

func bySize(a, b *share) int { return a.target.Len() - b.target.Len() }

// luck breaks ties. It scatters the slots, so that every two nodes share a few,
// and any node can take over a part of any other's.
func (s *share) luck(slot wire.Slot) uint64 {
	return xxhash.Sum64(append([]byte(s.node.Member.Name), slot))
}

// fill gives slot to the emptiest nodes until it has enough.
func fill(shares []*share, slot wire.Slot, replicas int) {
	for {
		others := slices.DeleteFunc(slices.Clone(shares), func(s *share) bool { return s.target.Has(slot) })
		if len(shares)-len(others) >= replicas {
			return
		}
		slices.MinFunc(others, func(a, b *share) int {
			return cmp.Or(bySize(a, b), cmp.Compare(a.luck(slot), b.luck(slot)))
		}).target.Add(slot)
	}
}

// level moves one slot from the fullest node to the emptiest, if that helps.
// If it can, it only redirects copies that are planned anyway.
func level(shares []*share) bool {
	from, to := slices.MaxFunc(shares, bySize), slices.MinFunc(shares, bySize)
	if bySize(from, to) <= 1 {
		return false
	}
	if move(from, to, free(from, to)) {
		return true
	}
	for _, via := range shares {
		if !free(from, via).Empty() && !free(via, to).Empty() {
			return move(via, to, free(via, to)) && move(from, via, free(from, via))
		}
	}
	return move(from, to, from.target.Without(to.target))
}

// free returns the slots that can move without one more copy.
func free(from, to *share) wire.Slots {
	return from.target.Without(to.target).Without(from.ready.Without(to.ready))
}

func move(from, to *share, choice wire.Slots) bool {
	if choice.Empty() {
		return false
	}
	slot := slices.MinFunc(slices.Collect(choice.All()), func(a, b wire.Slot) int { return cmp.Compare(to.luck(a), to.luck(b)) })
	from.target.Remove(slot)
	to.target.Add(slot)
	return true
}
