package datafile

import (
	"bytes"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// Damaged records are cut out of their chain, which is linked again around them. What
// remains is a hole: keys for which "not in the file" proves nothing. Everything else
// works as before, also writes within the hole. A hole closes in two steps:
//
//  1. The newest versions come from a sibling, or from a write to the one key that the
//     hole lacks. From then on only reads of the past are affected.
//  2. Once no transaction can read that far back, the versions for the snapshots that
//     are left come from a sibling too.

// These bound the list, which every transaction writes. Mending splits a hole before it
// closes the parts, so it needs room that damage cannot take, or they would be joined again.
const (
	maxHoles        = 128
	maxMendingHoles = 2 * maxHoles
)

// Holes is a list of holes, in the order of their starts. Its methods change neither it nor them.
type Holes []*wire.Hole

func keyAfter(key []byte) []byte { return append(bytes.Clone(key), 0) }

func spanOf(key []byte) *wire.Span { return &wire.Span{Start: bytes.Clone(key), End: keyAfter(key)} }

// endsBefore compares the ends of spans, of which an empty one lies beyond all keys.
func endsBefore(a, b []byte) bool { return len(a) > 0 && (len(b) == 0 || bytes.Compare(a, b) < 0) }

func overlap(a, b *wire.Span) bool {
	return (len(a.End) == 0 || bytes.Compare(b.Start, a.End) < 0) && (len(b.End) == 0 || bytes.Compare(a.Start, b.End) < 0)
}

func affects(h *wire.Hole, position uint64) bool { return h.Below == 0 || position < h.Below }

func mayLack(h *wire.Hole, key []byte) bool {
	return h.Span.Contains(key) && wire.SlotsOf(h.Slots).Has(wire.SlotOf(key)) && (h.Link == 0 || h.Link == linkTo(key))
}

// Hide reports whether key may have had a value at position, though the file has none.
func (hs Holes) Hide(key []byte, position uint64) bool {
	return slices.ContainsFunc(hs, func(h *wire.Hole) bool { return affects(h, position) && mayLack(h, key) })
}

// Clip returns the part of span that a scan can cover before it comes to a hole, and
// whether that is less than all. The part may be empty.
func (hs Holes) Clip(span *wire.Span, reverse bool, slots wire.Slots, position uint64) (part *wire.Span, clipped bool) {
	part = span
	for _, h := range hs {
		if !affects(h, position) || part.Empty() || !overlap(h.Span, part) || wire.SlotsOf(h.Slots).And(slots).Empty() {
			continue
		}
		clipped = true
		switch {
		case !reverse && len(h.Span.Start) > 0:
			part = &wire.Span{Start: part.Start, End: h.Span.Start}
		case reverse && len(h.Span.End) > 0:
			part = &wire.Span{Start: h.Span.End, End: part.End}
		default:
			part = &wire.Span{Start: []byte{0}, End: []byte{0}}
		}
	}
	return part, clipped
}

// Slots returns the slots that have holes.
func (hs Holes) Slots() (slots wire.Slots) {
	for _, h := range hs {
		slots = slots.Or(wire.SlotsOf(h.Slots))
	}
	return slots
}

// Only returns the holes as far as they are in these slots.
func (hs Holes) Only(slots wire.Slots) (only Holes) {
	for _, h := range hs {
		if left := wire.SlotsOf(h.Slots).And(slots); !left.Empty() {
			only = append(only, &wire.Hole{Span: h.Span, Slots: left.Bytes(), Link: h.Link, Below: h.Below})
		}
	}
	return only
}

// Within returns the holes that have keys in span.
func (hs Holes) Within(span *wire.Span) Holes {
	return slices.DeleteFunc(slices.Clone(hs), func(h *wire.Hole) bool { return !overlap(h.Span, span) })
}

// spans reports whether a has all of b's keys.
func spans(a, b *wire.Hole) bool {
	return bytes.Compare(a.Span.Start, b.Span.Start) <= 0 && !endsBefore(a.Span.End, b.Span.End) &&
		wire.SlotsOf(b.Slots).Without(wire.SlotsOf(a.Slots)).Empty() && (a.Link == 0 || a.Link == b.Link)
}

func covers(a, b *wire.Hole) bool {
	return spans(a, b) && (a.Below == 0 || b.Below != 0 && b.Below <= a.Below)
}

// union returns a hole that covers both. a must not start after b.
func union(a, b *wire.Hole) *wire.Hole {
	both := &wire.Hole{Span: &wire.Span{Start: a.Span.Start, End: a.Span.End}, Slots: wire.SlotsOf(a.Slots).Or(wire.SlotsOf(b.Slots)).Bytes()}
	if endsBefore(a.Span.End, b.Span.End) {
		both.Span.End = b.Span.End
	}
	if a.Link == b.Link {
		both.Link = a.Link
	}
	if a.Below != 0 && b.Below != 0 {
		both.Below = max(a.Below, b.Below)
	}
	return both
}

// with joins two holes if h would make more than limit.
func (hs Holes) with(h *wire.Hole, limit int) Holes {
	if len(h.Slots) == 0 || h.Span.Empty() || slices.ContainsFunc(hs, func(old *wire.Hole) bool { return covers(old, h) }) {
		return hs
	}
	if i := slices.IndexFunc(hs, func(old *wire.Hole) bool { return old.Below != 0 && h.Below != 0 && spans(old, h) }); i >= 0 {
		h = union(hs[i], h) // or a hole that is mended page by page would leave one for each
	}
	hs = append(slices.DeleteFunc(slices.Clone(hs), func(old *wire.Hole) bool { return covers(h, old) }), h)
	slices.SortStableFunc(hs, func(a, b *wire.Hole) int { return bytes.Compare(a.Span.Start, b.Span.Start) })
	if len(hs) > limit {
		i := hs.closestPair()
		hs = slices.Replace(hs, i, i+2, union(hs[i], hs[i+1]))
	}
	return hs
}

// closestPair returns the first of the two neighbours whose starts have the longest common prefix.
func (hs Holes) closestPair() (first int) {
	longest := -1
	for i := range len(hs) - 1 {
		a, b, common := hs[i].Span.Start, hs[i+1].Span.Start, 0
		for common < min(len(a), len(b)) && a[common] == b[common] {
			common++
		}
		if common > longest {
			first, longest = i, common
		}
	}
	return first
}

// addHole notes that the file may lack versions in h, which were written up to position.
func (h *head) addHole(hole *wire.Hole, position uint64) {
	h.totals.Holes, h.totals.HoledAt = Holes(h.totals.Holes).with(hole, maxHoles), max(h.totals.HoledAt, position)
}

// Inherit takes over a hole from the source of a copy that began at since.
func (t *Txn) Inherit(h *wire.Hole, since uint64) { t.addHole(h, since) }

// Found ends the holes that lack only key, whose versions from position on the file now has.
func (t *Txn) Found(key []byte, position uint64) {
	for _, h := range t.totals.Holes {
		if h.Below == 0 && h.Link != 0 && mayLack(h, key) {
			t.replaceHole(h, &wire.Hole{Span: spanOf(key), Slots: slotOf(key), Link: h.Link, Below: position})
		}
	}
}

func slotOf(key []byte) []byte {
	var slots wire.Slots
	slots.Add(wire.SlotOf(key))
	return slots.Bytes()
}

// Narrow takes these slots of h as mended, up to and with the key last, or to the end if
// that is nil. Reads before position are still in doubt, unless that is 0.
func (t *Txn) Narrow(h *wire.Hole, slots wire.Slots, last []byte, position uint64) {
	rest := []*wire.Hole{{Span: h.Span, Slots: wire.SlotsOf(h.Slots).Without(slots).Bytes(), Link: h.Link, Below: h.Below}}
	if last != nil {
		rest = append(rest, &wire.Hole{Span: &wire.Span{Start: keyAfter(last), End: h.Span.End}, Slots: slots.Bytes(), Link: h.Link, Below: h.Below})
	}
	if position != 0 {
		rest = append(rest, &wire.Hole{Span: h.Span, Slots: slots.Bytes(), Link: h.Link, Below: position})
	}
	t.replaceHole(h, rest...)
}

// replaceHole does nothing if h has changed meanwhile.
func (t *Txn) replaceHole(h *wire.Hole, with ...*wire.Hole) {
	i := slices.IndexFunc(t.totals.Holes, h.EqualVT)
	if i < 0 {
		return
	}
	holes := Holes(slices.Concat(t.totals.Holes[:i], t.totals.Holes[i+1:]))
	for _, part := range with {
		holes = holes.with(part, maxMendingHoles)
	}
	t.totals.Holes = holes
}

// Restore stores the newest version of key, unless the file has it.
func (t *Txn) Restore(key []byte, v Version) {
	t.editKey(key, func(own Version) Version {
		if own.Deleted {
			return v
		}
		return own
	})
}

// RestoreOld stores what key held at a pin, unless the file has it.
func (t *Txn) RestoreOld(key []byte, v Version, pin uint64) {
	if own := t.Newest(key); (own.Deleted || own.Seq > pin) && t.OldVersionAt(key, pin).Deleted {
		t.Retire(key, v, pin+1, Keeper{Retention: Retention{Horizon: pin + 1, Pins: []uint64{pin}}})
	}
}
