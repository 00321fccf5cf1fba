package turns

import (
	"bytes"
	"iter"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// Estimates of the heap beside the bytes of keys.
	turnBytes  = 512
	claimBytes = 160
)

// index finds the turns, waiting or running, that claim a key.
type index[W any] struct {
	turns        map[*Turn[W]]struct{}
	byKey        map[string]*claimants[W]
	scanners     []*Turn[W] // those with spans
	bytes, limit int
}

type claimants[W any] struct{ readers, writers []*Turn[W] }

func newIndex[W any](limit int) index[W] {
	return index[W]{limit: limit, turns: map[*Turn[W]]struct{}{}, byKey: map[string]*claimants[W]{}}
}

func (x *index[W]) add(t *Turn[W], claims *wire.Turn) {
	x.turns[t] = struct{}{}
	x.bytes += turnBytes
	for _, key := range slices.CompactFunc(slices.SortedFunc(slices.Values(claims.Writes), bytes.Compare), bytes.Equal) {
		c := x.claimants(key)
		c.writers, t.writes = append(c.writers, t), append(t.writes, bytes.Clone(key))
		x.bytes += claimBytes + len(key)
	}
	x.addReads(t, claims.Reads, claims.Spans)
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
		if !x.reads(t, key) {
			c := x.claimants(key)
			c.readers, t.reads = append(c.readers, t), append(t.reads, bytes.Clone(key))
			t.readBytes += len(key)
		}
	}
	for _, span := range spans {
		if slices.ContainsFunc(t.spans, func(s *wire.Span) bool { return within(span, s) }) {
			continue
		}
		if t.spans = append(t.spans, span.CloneVT()); len(t.spans) == 1 {
			x.scanners = append(x.scanners, t)
		}
		t.readBytes += span.Bytes()
	}
	x.bytes += t.readBytes - before + claimBytes*(len(t.reads)+len(t.spans)-count)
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
		len(t.spans)+len(spans) <= wire.MaxClaimedSpans && x.bytes < x.limit
	if !fit && len(keys)+len(spans) > 0 {
		keys, spans = nil, []*wire.Span{wire.Cover(slices.Concat(t.reads, keys), slices.Concat(t.spans, spans))}
		x.removeReads(t)
	}
	x.addReads(t, keys, spans)
}

func (x *index[W]) removeReads(t *Turn[W]) {
	for _, key := range t.reads {
		c := x.byKey[string(key)]
		c.readers = without(c.readers, t)
		x.release(key, c)
	}
	if len(t.spans) > 0 {
		x.scanners = without(x.scanners, t)
	}
	x.bytes -= t.readBytes + claimBytes*(len(t.reads)+len(t.spans))
	t.reads, t.spans, t.readBytes = nil, nil, 0
}

func (x *index[W]) remove(t *Turn[W]) {
	x.removeReads(t)
	for _, key := range t.writes {
		c := x.byKey[string(key)]
		c.writers = without(c.writers, t)
		x.release(key, c)
		x.bytes -= claimBytes + len(key)
	}
	delete(x.turns, t)
	x.bytes -= turnBytes
}

func (x *index[W]) release(key []byte, c *claimants[W]) {
	if len(c.readers)+len(c.writers) == 0 {
		delete(x.byKey, string(key))
	}
}

func (x *index[W]) reads(t *Turn[W], key []byte) bool {
	c := x.byKey[string(key)]
	return c != nil && slices.Contains(c.readers, t) || slices.ContainsFunc(t.spans, func(s *wire.Span) bool { return s.Contains(key) })
}

// readsAny reports whether t claims one of the sorted keys as a read.
func (t *Turn[W]) readsAny(keys [][]byte) bool {
	return t.scansAny(keys) || slices.ContainsFunc(t.reads, func(key []byte) bool {
		_, found := slices.BinarySearchFunc(keys, key, bytes.Compare)
		return found
	})
}

func (t *Turn[W]) scansAny(keys [][]byte) bool {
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
			if t.scansAny(keys) && !yield(t) {
				return
			}
		}
		for _, key := range keys {
			if c := x.byKey[string(key)]; c != nil && !yieldAll(c.readers, yield) {
				return
			}
		}
	}
}

// clashing yields the turns that clash with t, some more than once, and perhaps t.
func (x *index[W]) clashing(t *Turn[W]) iter.Seq[*Turn[W]] {
	return func(yield func(*Turn[W]) bool) {
		for _, key := range t.reads {
			if !yieldAll(x.byKey[string(key)].writers, yield) {
				return
			}
		}
		if len(t.spans) > 0 {
			for other := range x.turns {
				if t.scansAny(other.writes) && !yield(other) {
					return
				}
			}
		}
		x.readers(t.writes)(yield)
	}
}

func yieldAll[T any](list []T, yield func(T) bool) bool {
	return !slices.ContainsFunc(list, func(item T) bool { return !yield(item) })
}

func within(inner, outer *wire.Span) bool {
	return bytes.Compare(inner.Start, outer.Start) >= 0 &&
		(len(outer.End) == 0 || len(inner.End) > 0 && bytes.Compare(inner.End, outer.End) <= 0)
}
