package placement

import (
	"cmp"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

func bySize(a, b *share) int { return a.size - b.size }

// level passes slots from the fullest nodes to emptier ones, until the shares differ
// by at most one slot or the zones allow no more. Where two nodes cannot pass a slot
// directly, or only at the cost of a copy, a chain of others may.
func level(shares []*share) {
	open := slices.Clone(shares)
	for steps := len(shares) * wire.SlotCount; steps > 0 && len(open) > 1; steps-- { // more than any plan takes
		fullest, emptiest := slices.MaxFunc(open, bySize).size, slices.MinFunc(open, bySize).size
		if fullest-emptiest <= 1 {
			return
		}
		reached := chains(open, fullest, emptiest)
		end := slices.MinFunc(reached, func(a, b *chain) int { return bySize(a.share, b.share) })
		if end.size < fullest-1 {
			end.pass()
			continue
		}
		// These nodes can only pass slots to each other, so they are done.
		open = slices.DeleteFunc(open, func(s *share) bool {
			return slices.ContainsFunc(reached, func(c *chain) bool { return c.share == s })
		})
	}
}

// chain is a way to give a node one more slot: each node on it passes one to the next.
type chain struct {
	*share
	from *chain // nil at the start, which ends up with a slot fewer
	cost int
}

const (
	// copyCost outweighs the length of any chain.
	copyCost    = maxStorageNodes
	unreachable = 1 << 30
)

// chains returns the cheapest chain to each node that one of the fullest can
// reach, cheapest first. It stops at one of the emptiest.
func chains(shares []*share, fullest, emptiest int) (reached []*chain) {
	var rest []*chain
	for _, s := range shares {
		c := &chain{share: s, cost: unreachable}
		rest = append(rest, c)
		if s.size == fullest {
			c.cost = 0
		}
	}
	for len(rest) > 0 {
		next := slices.MinFunc(rest, func(a, b *chain) int { return cmp.Or(a.cost-b.cost, bySize(a.share, b.share)) })
		if next.cost == unreachable {
			break
		}
		reached = append(reached, next)
		if next.size == emptiest {
			break
		}
		rest = slices.DeleteFunc(rest, func(c *chain) bool { return c == next })
		for _, c := range rest {
			if c.cost <= next.cost+1 {
				continue
			}
			if slots, cost := passable(next.share, c.share); !slots.Empty() && next.cost+cost < c.cost {
				c.from, c.cost = next, next.cost+cost
			}
		}
	}
	return reached
}

// passable returns the cheapest of the slots that the zones allow to move, and the cost of moving one.
func passable(from, to *share) (slots wire.Slots, cost int) {
	slots = from.target.Without(to.target)
	if from.zone != to.zone {
		slots = slots.And(from.zone.spare).Without(to.zone.full)
	}
	if saving := slots.And(to.ready).Without(from.ready); !saving.Empty() {
		return saving, 1
	}
	if free := slots.Without(from.ready.Without(to.ready)); !free.Empty() {
		return free, 1 // at most it redirects a copy that is planned anyway
	}
	return slots, copyCost
}

// pass moves the slots along c. One move may rule out another of the same slot,
// and then it leaves the rest to the next chain.
func (c *chain) pass() {
	for ; c.from != nil; c = c.from {
		choice, _ := passable(c.from.share, c.share)
		if choice.Empty() {
			return
		}
		slot := slices.MinFunc(slices.Collect(choice.All()), func(a, b wire.Slot) int { return cmp.Compare(c.luck(a), c.luck(b)) })
		c.from.drop(slot)
		c.take(slot)
	}
}
