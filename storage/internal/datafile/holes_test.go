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
		holes, all = holes.with(h), append(all, lost{key, h.Below - 1})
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
