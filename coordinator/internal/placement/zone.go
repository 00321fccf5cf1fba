package placement

import "github.com/sgtdb/sgt/internal/wire"

// zone is storage nodes that may fail together, while slots are being planned.
type zone struct {
	nodes       int
	least, most int // copies that it may have of each slot
	copies      [wire.SlotCount]int

	full  wire.Slots // of which it can take no more
	spare wire.Slots // of which it can give one up
}

// allot deals a slot's replicas to the zones in rounds, one to each zone that has a
// node left. Only the last round leaves a choice. The zones must have enough nodes.
func allot(zones map[string]*zone, replicas int) {
	for replicas > 0 {
		for _, z := range zones {
			z.least = z.most
			if z.most < z.nodes {
				z.most++
				replicas--
			}
		}
	}
}

func (z *zone) count(slot wire.Slot, change int) {
	z.copies[slot] += change
	z.full.Remove(slot)
	z.spare.Remove(slot)
	if z.copies[slot] >= z.most {
		z.full.Add(slot)
	}
	if z.copies[slot] > z.least {
		z.spare.Add(slot)
	}
}
