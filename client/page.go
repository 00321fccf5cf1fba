package client

import (
	"bytes"
	"context"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// direction lets a scan be written once for both ways. A scan moves from one
// bound to the next; a bound lies between keys, just before the key of its bytes.
type direction struct{ reverse bool }

func (d direction) span(near, far []byte) *wire.Span {
	if d.reverse {
		return &wire.Span{Start: far, End: near}
	}
	return &wire.Span{Start: near, End: far}
}

func (d direction) bounds(s *wire.Span) (near, far []byte) {
	if d.reverse {
		return s.End, s.Start
	}
	return s.Start, s.End
}

// past returns the bound just beyond key.
func (d direction) past(key []byte) []byte {
	if d.reverse {
		return bytes.Clone(key)
	}
	return append(key[:len(key):len(key)], 0)
}

func (d direction) compare(a, b wire.Item) int {
	if d.reverse {
		a, b = b, a
	}
	return bytes.Compare(a.Key, b.Key)
}

// page is all the keys from the near end of a span up to the bound end.
type page struct {
	direction
	near, end []byte
	detail    detail
	items     []wire.Item
}

// endAt shortens p to end with key, if that lies within it.
func (p *page) endAt(key []byte) {
	if p.span(p.near, p.end).Contains(key) {
		p.end = p.past(key)
	}
}

// finish orders p's items and drops those that it does not show: the deleted,
// those beyond its end, and of two with one key the later.
func (p *page) finish() {
	slices.SortStableFunc(p.items, p.compare)
	p.items = slices.CompactFunc(p.items, func(a, b wire.Item) bool { return bytes.Equal(a.Key, b.Key) })
	span := p.span(p.near, p.end)
	p.items = slices.DeleteFunc(p.items, func(r wire.Item) bool { return r.Deleted || !span.Contains(r.Key) })
}

// addWrites adds a transaction's own writes, up to limit of them.
func (p *page) addWrites(writes *btree.Map[string, []byte], limit int) {
	span := p.span(p.near, p.end)
	visit := func(name string, value []byte) bool {
		key := []byte(name)
		if !span.Contains(key) {
			return p.reverse && bytes.Equal(key, span.End)
		}
		p.items = append(p.items, wire.Item{Record: wire.Record{Key: key, Value: value, Deleted: value == nil}})
		if len(p.items) == limit {
			p.endAt(key)
		}
		return len(p.items) < limit
	}
	switch {
	case !p.reverse:
		writes.Ascend(string(p.near), visit)
	case len(p.near) == 0:
		writes.Reverse(visit)
	default:
		writes.Descend(string(p.near), visit)
	}
}

// scan adds to p up to limit keys from each storage node that it takes to cover
// all slots. p then ends where the first of them stopped.
func (r *router) scan(ctx context.Context, p *page, v view, limit int) error {
	var large [][]byte // keys that came without their values
	left := wire.AllSlots()
	for fruitless := 0; !left.Empty(); {
		before := left
		for _, f := range r.askPage(p, left, v, limit) {
			ok, err := f.answered(ctx)
			if err != nil {
				return err
			}
			if !ok {
				continue
			}
			left = left.Without(f.slots)
			for item := range f.result.Items().All() {
				item.Omitted, item.Deleted = item.Omitted || item.Deleted, false // a scan finds no absent key
				if item.Omitted && p.detail != keysOnly {
					large = append(large, item.Key)
				} else {
					p.items = append(p.items, item)
				}
			}
			if len(f.result.Last) > 0 {
				p.endAt(f.result.Last)
			}
		}
		if left != before {
			fruitless = 0
		} else if fruitless++; !r.pause(ctx, fruitless) {
			return r.unavailable(ctx, slices.Collect(left.All())[0])
		}
	}
	return r.addValues(ctx, p, v, large)
}

// addValues adds those of keys that lie within p, with their values.
func (r *router) addValues(ctx context.Context, p *page, v view, keys [][]byte) error {
	span := p.span(p.near, p.end)
	rd := newReading(slices.DeleteFunc(keys, func(key []byte) bool { return !span.Contains(key) }))
	if err := r.get(ctx, rd, v); err != nil {
		return err
	}
	for i, item := range rd.values {
		item.Key = rd.keys[i]
		p.items = append(p.items, item)
	}
	return nil
}

const (
	// What a node sends beyond the end of the page is wasted, so values longer
	// than scanValueBytes are fetched once that end is known.
	scanValueBytes = 16 << 10
	// Shorter pages than this would end at very different keys.
	evenPageKeys = 64
)

// askPage asks each node for a page in proportion to its slots, so that all
// pages end at about the same key.
func (r *router) askPage(p *page, slots wire.Slots, v view, limit int) (fetches []*fetch) {
	for slot := range slots.All() {
		if f := r.assign(&fetches, slot); f != nil {
			f.slots.Add(slot)
		}
	}
	most := 0
	for _, f := range fetches {
		most = max(most, f.slots.Len())
	}
	for _, f := range fetches {
		q, share := &f.request, f.slots.Len()
		q.Limit, q.PageBytes = uint32(max(limit*share/most, min(limit, evenPageKeys))), uint32(wire.BatchBytes*share/most)
		q.Seqs, q.KeysOnly = p.detail == withModified, p.detail == keysOnly
		if q.KeysOnly {
			q.ValueBytes = 1 // for a node of 0.2
		} else if len(fetches) > 1 {
			q.ValueBytes = scanValueBytes
		}
		q.At, q.Need, q.Span, q.Reverse, q.Slots = v.at, v.need, p.span(p.near, p.end), p.reverse, f.slots.Bytes()
		f.from.submit(f)
	}
	return fetches
}
