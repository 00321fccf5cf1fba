package turns

import (
	"bytes"
	"iter"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// Bounds on how many claims and turns one call may have to visit.
	maxPartyBytes = 8 << 20
	maxTurns      = 1 << 15

	// Estimates of the heap beside the bytes of keys.
	turnBytes  = 512
	claimBytes = 160

	// pointersPerVisit is how many pointers of a list are passed over in the time of one visit.
	pointersPerVisit = 8
)

// index finds the turns, waiting or running, that claim a key.
type index[W any] struct {
	turns        map[*Turn[W]]struct{}
	byKey        map[string]*claimants[W]
	scanners     []*Turn[W] // those with spans
	bytes, limit int
	byParty      map[uint64]int // bytes
	visits       int            // to claims, turns and holds, since Visits
}

type claimants[W any] struct{ readers, writers []*Turn[W] }

func newIndex[W any](limit int) index[W] {
	return index[W]{limit: limit, byParty: map[uint64]int{}, turns: map[*Turn[W]]struct{}{}, byKey: map[string]*claimants[W]{}}
}

func (x *index[W]) add(t *Turn[W], claims *wire.Turn) {
	x.turns[t] = struct{}{}
	x.charge(t, turnBytes)
	for _, key := range slices.CompactFunc(slices.SortedFunc(slices.Values(claims.Writes), bytes.Compare), bytes.Equal) {
		c := x.claimants(key)
		c.writers, t.writes = append(c.writers, t), append(t.writes, bytes.Clone(key))
		x.charge(t, claimBytes+len(key))
	}
	x.addReads(t, claims.Reads, claims.Spans)
}

func (x *index[W]) charge(t *Turn[W], bytes int) {
	x.bytes += bytes
	x.byParty[t.party] += bytes
	if x.byParty[t.party] == 0 {
		delete(x.byParty, t.party)
	}
}

// full leaves half of the room to other parties.
func (x *index[W]) full(party uint64) bool {
	return x.bytes >= x.limit || x.byParty[party] >= min(x.limit/2, maxPartyBytes)
}

func (x *index[W]) claimants(key []byte) *claimants[W] {
	c := x.byKey[string(key)]
	if c == nil {
		c = new(claimants[W])
		x.byKey[string(key)] = c
	}
	return c
}

func (x *index[W]) addReads(t *Turn[W], keys [][]byte, spans []*wire.Span) {
	before, count := t.readBytes, len(t.reads)+len(t.spans)
	for _, key := range keys {
		if !x.claimsRead(t, key) {
			c := x.claimants(key)
			c.readers, t.reads = append(c.readers, t), append(t.reads, bytes.Clone(key))
			t.readBytes += len(key)
		}
	}
	for span := range overlaps(spans, t.readable) {
		if slices.ContainsFunc(t.spans, func(s *wire.Span) bool { return within(span, s) }) {
			continue
		}
		t.spans = append(t.spans, span.CloneVT())
		if len(t.spans) == 1 {
			x.scanners = append(x.scanners, t)
		}
		t.readBytes += span.Bytes()
	}
	x.charge(t, t.readBytes-before+claimBytes*(len(t.reads)+len(t.spans)-count))
}

// grow adds to t's reads. At a limit it replaces them with one span around them
// all: that holds more commits than it must, but t still finishes.
func (x *index[W]) grow(t *Turn[W], keys [][]byte, span *wire.Span) {
	var spans []*wire.Span
	if span != nil {
		spans = append(spans, span)
	}
	size, _ := wire.ClaimBytes(keys, spans)
	fit := t.readBytes+size <= wire.MaxClaimedBytes && len(t.reads)+len(keys) <= wire.MaxClaimedKeys &&
		len(t.spans)+len(spans) <= wire.MaxClaimedSpans && !x.full(t.party)
	if !fit && len(keys)+len(spans) > 0 {
		keys, spans = nil, []*wire.Span{wire.Cover(slices.Concat(t.reads, keys), slices.Concat(t.spans, spans))}
		x.removeReads(t)
	}
	x.addReads(t, keys, spans)
}

func (x *index[W]) removeReads(t *Turn[W]) {
	for _, key := range t.reads {
		c := x.byKey[string(key)]
		x.visits += len(c.readers) / pointersPerVisit
		c.readers = without(c.readers, t)
		x.release(key, c)
	}
	if len(t.spans) > 0 {
		x.scanners = without(x.scanners, t)
	}
	x.charge(t, -t.readBytes-claimBytes*(len(t.reads)+len(t.spans)))
	t.reads, t.spans, t.readBytes = nil, nil, 0
}

func (x *index[W]) remove(t *Turn[W]) {
	x.removeReads(t)
	for _, key := range t.writes {
		c := x.byKey[string(key)]
		x.visits += len(c.writers) / pointersPerVisit
		c.writers = without(c.writers, t)
		x.release(key, c)
		x.charge(t, -claimBytes-len(key))
	}
	delete(x.turns, t)
	x.charge(t, -turnBytes)
}

func (x *index[W]) release(key []byte, c *claimants[W]) {
	if len(c.readers)+len(c.writers) == 0 {
		delete(x.byKey, string(key))
	}
}

func (x *index[W]) claimsRead(t *Turn[W], key []byte) bool {
	c := x.byKey[string(key)]
	if c != nil && slices.Contains(c.readers, t) {
		return true
	}
	return slices.ContainsFunc(t.spans, func(s *wire.Span) bool { return s.Contains(key) })
}

func (x *index[W]) scansAny(t *Turn[W], keys [][]byte) bool {
	x.visits += len(t.spans)
	return slices.ContainsFunc(t.spans, func(s *wire.Span) bool {
		i, _ := slices.BinarySearchFunc(keys, s.Start, bytes.Compare)
		return i < len(keys) && s.Contains(keys[i])
	})
}

// readers yields the turns that claim one of the sorted keys as a read, some
// more than once.
func (x *index[W]) readers(keys [][]byte) iter.Seq[*Turn[W]] {
	return func(yield func(*Turn[W]) bool) {
		for _, t := range x.scanners {
			if x.scansAny(t, keys) && !yield(t) {
				return
			}
		}
		for _, key := range keys {
			if c := x.byKey[string(key)]; c != nil && !x.yieldAll(c.readers, yield) {
				return
			}
		}
	}
}

// clashing yields the turns that clash with t, some more than once, and perhaps t.
func (x *index[W]) clashing(t *Turn[W]) iter.Seq[*Turn[W]] {
	return func(yield func(*Turn[W]) bool) {
		for _, key := range t.reads {
			if !x.yieldAll(x.byKey[string(key)].writers, yield) {
				return
			}
		}
		if len(t.spans) > 0 {
			for other := range x.turns {
				if x.scansAny(t, other.writes) && !yield(other) {
					return
				}
			}
		}
		x.readers(t.writes)(yield)
	}
}

func (x *index[W]) yieldAll(turns []*Turn[W], yield func(*Turn[W]) bool) bool {
	for _, t := range turns {
		x.visits++
		if !yield(t) {
			return false
		}
	}
	return true
}

// overlaps yields the parts of spans that lie in bounds.
func overlaps(spans, bounds []*wire.Span) iter.Seq[*wire.Span] {
	return func(yield func(*wire.Span) bool) {
		for _, span := range spans {
			for _, bound := range bounds {
				part := &wire.Span{Start: span.Start, End: span.End}
				if bytes.Compare(bound.Start, part.Start) > 0 {
					part.Start = bound.Start
				}
				if !within(part, bound) {
					part.End = bound.End
				}
				if !part.Empty() && !yield(part) {
					return
				}
			}
		}
	}
}

func within(inner, outer *wire.Span) bool {
	if bytes.Compare(inner.Start, outer.Start) < 0 {
		return false
	}
	if len(outer.End) == 0 {
		return true
	}
	return len(inner.End) > 0 && bytes.Compare(inner.End, outer.End) <= 0
}
