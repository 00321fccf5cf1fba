package datafile

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestHolesAreBoundedAndForgetNoKey(t *testing.T) {
	type lost struct {
		key      []byte
		position uint64
	}
	rng := rand.New(rand.NewPCG(1, 1))
	var holes Holes
	var all []lost
	for range 4 * maxHoles {
		key := fmt.Appendf(nil, "%04d", rng.IntN(2000))
		h := &wire.Hole{Span: spanOf(key), Slots: slotOf(key), Link: linkTo(key), Below: rng.Uint64N(3) * 50}
		holes, all = holes.with(h, maxHoles), append(all, lost{key, h.Below - 1})
	}
	for _, l := range all {
		part, clipped := holes.Clip(new(wire.Span), rng.IntN(2) == 0, wire.AllSlots(), l.position)
		if !holes.Hide(l.key, l.position) || !clipped || part.Contains(l.key) {
			t.Fatalf("%s counts as absent at %d", l.key, l.position)
		}
	}
	if len(holes) > maxHoles || holes.Hide([]byte("beyond"), 1) {
		t.Fatalf("%d holes, or one has grown beyond all that were added", len(holes))
	}
}

// In a cluster of three nodes, no one sibling has all of a node's slots.
func TestAFullListOfHolesIsMendedFromSeveralSiblings(t *testing.T) {
	txn := &Txn{head: head{totals: new(wire.FileTotals)}}
	for i := range 2 * maxHoles {
		span := &wire.Span{Start: fmt.Appendf(nil, "%04d/a", i), End: fmt.Appendf(nil, "%04d/z", i)}
		txn.addHole(&wire.Hole{Span: span, Slots: wire.AllSlots().Bytes()}, 1)
	}
	var siblings [2]wire.Slots
	for slot := range wire.AllSlots().All() {
		siblings[slot%2].Add(slot)
	}
	for range 4 {
		for _, held := range siblings {
			for _, h := range txn.totals.Holes {
				if slots := wire.SlotsOf(h.Slots); h.Below != 0 { // transactions have moved on
					txn.Narrow(h, slots, nil, 0)
				} else if !slots.And(held).Empty() {
					txn.Narrow(h, slots.And(held), nil, 2)
				}
			}
		}
	}
	if left := len(txn.totals.Holes); left > 0 {
		t.Fatalf("%d holes are left", left)
	}
}
