package fetch

import (
	"context"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// roundKeys bounds the keys that one round asks for.
const roundKeys = 4096

// Get returns an item for each of keys, which must not change even after the call.
// Values longer than valueBytes may be omitted, unless that is 0. With an error, the
// items that did not come have no key.
func (r *Router) Get(ctx context.Context, v View, keys [][]byte, valueBytes int) ([]wire.Item, error) {
	items := make([]wire.Item, len(keys))
	lacking := func(item wire.Item) bool { return item.Key == nil }
	for first, fruitless := 0, 0; first < len(keys); {
		rd := round{now: r.now()}
		for i := first; i < min(len(keys), first+roundKeys); i++ {
			if holders := r.bySlot.Load()[wire.SlotOf(keys[i])]; lacking(items[i]) && len(holders) > 0 {
				f := rd.to(rd.choose(holders, rd.convenience).replica)
				f.request.Keys, f.indexes = append(f.request.Keys, keys[i]), append(f.indexes, i)
				f.request.Seqs, f.request.ValueBytes = true, uint32(valueBytes)
			}
		}
		fruitless++
		err := rd.finish(ctx, v, func(f *fetch) {
			run := f.result.Items()
			for _, i := range f.indexes {
				if item, ok := run.Cut(); ok {
					if valueBytes > 0 && len(item.Value) > valueBytes { // a node of 0.2 sends it anyway
						item.Value, item.Omitted = nil, true
					}
					items[i], fruitless = item, 0
					items[i].Key = keys[i]
				}
			}
		})
		next := slices.IndexFunc(items[first:], lacking)
		if err != nil || next < 0 {
			return items, err
		}
		first += next
		if err := r.pause(ctx, fruitless, wire.SlotOf(keys[first])); err != nil {
			return items, err
		}
	}
	return items, nil
}

// convenience is higher for a node that is being asked anyway, by this read or another.
func (rd *round) convenience(h holder) int {
	switch {
	case slices.ContainsFunc(rd.fetches, func(f *fetch) bool { return f.from == h.replica }):
		return 2
	case h.queued.Load():
		return 1
	}
	return 0
}
