package fetch

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// Scan returns a page of q, of about its limit or its bytes if there are so many.
// It asks as few nodes as hold all slots, each for its likely part. Those that turn
// out to have more are asked again, only as far as the others have come.
func (r *Router) Scan(ctx context.Context, v View, q wire.Query) (wire.Page, error) {
	page, stopped, err := r.gather(ctx, v, q, wire.AllSlots())
	if err != nil {
		return wire.Page{}, err
	}
	if len(page.Items) >= q.Limit && !page.Span.Contains(page.Items[q.Limit-1].Key) {
		near, reached := q.Bounds(page.Span)
		q.Span = q.Between(reached, q.Past(page.Items[q.Limit-1].Key))
		var short wire.Slots
		for _, f := range stopped {
			if bytes.Equal(q.Past(f.result.Last), reached) || q.Span.Contains(f.result.Last) {
				short = short.Or(f.slots)
			}
		}
		rest, _, err := r.gather(ctx, v, q, short)
		if err != nil {
			return wire.Page{}, err
		}
		_, reached = q.Bounds(rest.Span)
		page.Span, page.Items = q.Between(near, reached), append(page.Items, rest.Items...)
		page.Sort()
	}
	page.Trim()
	return page, nil
}

// gather returns the items of some slots in order, and the fetches that stopped short
// of q's end. The page's span ends with the first of those, and its items go beyond.
func (r *Router) gather(ctx context.Context, v View, q wire.Query, left wire.Slots) (page wire.Page, stopped []*fetch, err error) {
	page = wire.Page{Direction: q.Direction, Span: q.Span}
	for fruitless := 0; !left.Empty() && err == nil; {
		rd := r.cover(left)
		rd.divide(q)
		fruitless++
		err = rd.finish(ctx, v, func(f *fetch) {
			left, fruitless = left.Without(f.slots), 0
			page.Items = slices.Grow(page.Items, len(f.result.Seqs))
			for item := range f.result.Items().All() {
				item.Omitted, item.Deleted = item.Omitted || item.Deleted, false // as 0.2 marks it
				page.Items = append(page.Items, item)
			}
			if len(f.result.Last) > 0 {
				page.EndAt(f.result.Last)
				stopped = append(stopped, f)
			}
		})
		if err == nil && !left.Empty() {
			err = r.pause(ctx, fruitless, slices.Collect(left.All())[0])
		}
	}
	page.Sort()
	return page, stopped, err
}

// cover shares out the slots that have a holder.
func (r *Router) cover(left wire.Slots) *round {
	rd, bySlot := &round{now: r.now()}, r.bySlot.Load()
	for i := range wire.SlotCount {
		slot := wire.Slot(i)
		if !left.Has(slot) || len(bySlot[slot]) == 0 {
			continue
		}
		best := rd.choose(bySlot[slot], func(h holder) int { return h.slots.And(left).Len() })
		f := rd.to(best.replica)
		f.slots.Add(slot)
		if best.rank(rd.now) == sound {
			f.slots = f.slots.Or(best.slots.And(left))
		}
		left = left.Without(f.slots)
	}
	return rd
}

// divide gives each fetch the part of q that its slots are likely to have, so that
// all end at about the same key.
func (rd *round) divide(q wire.Query) {
	most := 0
	for _, f := range rd.fetches {
		most = max(most, f.slots.Len())
	}
	for _, f := range rd.fetches {
		// Keys fall into slots at random. This is one standard deviation above the mean.
		share := float64(f.slots.Len()) / wire.SlotCount
		mean := float64(q.Limit) * share
		f.request.Limit = uint32(min(q.Limit, max(int(math.Round(mean+math.Sqrt(mean*(1-share)))), 1)))
		f.request.PageBytes = uint32(min(q.Bytes*f.slots.Len()/wire.SlotCount, wire.BatchBytes*f.slots.Len()/most))
		f.request.Span, f.request.Reverse, f.request.Slots = q.Span, q.Reverse, f.slots.Bytes()
		f.request.Seqs, f.request.KeysOnly, f.request.ValueBytes = true, q.KeysOnly, uint32(q.ValueBytes)
		if q.KeysOnly {
			f.request.ValueBytes = 1 // for a node of 0.2
		} else if f.slots == wire.AllSlots() && q.ValueBytes > wire.SmallValueBytes {
			f.request.ValueBytes = 0 // it sends nothing beyond the page's end, so bulk may come at once
		}
	}
}
