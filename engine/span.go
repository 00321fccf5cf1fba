package engine

import (
	"slices"
	"strings"

	"github.com/tidwall/btree"
)

// Span is the keys from Start up to, but not including, End. An empty End
// means that there is no upper bound.
type Span struct{ Start, End string }

func (s Span) contains(key string) bool {
	return key >= s.Start && (s.End == "" || key < s.End)
}

// spanSet is a union of spans.
type spanSet struct {
	ends  btree.Map[string, string] // by start; the spans are disjoint
	bytes int
}

func (set *spanSet) add(s Span) {
	if before, ok := set.from(s.Start); ok && (before.End == "" || before.End >= s.Start) {
		s.Start = before.Start
	}
	var merged []Span
	set.ends.Ascend(s.Start, func(start, end string) bool {
		if s.End != "" && start > s.End {
			return false
		}
		merged = append(merged, Span{start, end})
		return true
	})
	for _, m := range merged {
		set.ends.Delete(m.Start)
		set.bytes -= m.bytes()
		if s.End != "" && (m.End == "" || m.End > s.End) {
			s.End = m.End
		}
	}
	set.ends.Set(s.Start, s.End)
	set.bytes += s.bytes()
}

func (s Span) bytes() int { return 96 + len(s.Start) + len(s.End) }

// from returns the last span that starts at or before key.
func (set *spanSet) from(key string) (s Span, ok bool) {
	set.ends.Descend(key, func(start, end string) bool {
		s, ok = Span{start, end}, true
		return false
	})
	return s, ok
}

// keyList is the keys that a commit writes.
type keyList struct {
	keys   []*keyState
	sorted bool
}

func keyListOf(keys []*keyState) keyList {
	return keyList{keys, slices.IsSortedFunc(keys, func(a, b *keyState) int { return strings.Compare(a.name, b.name) })}
}

// probes returns how many searches firstIn takes at most, and whether they are
// for the spans among the keys rather than the other way round.
func (set *spanSet) probes(l *keyList) (n int, bySpan bool) {
	if l.sorted && set.ends.Len() < len(l.keys) {
		return set.ends.Len(), true
	}
	return len(l.keys), false
}

// steps is what firstIn costs.
func (set *spanSet) steps(l *keyList) int {
	if l == nil {
		return 1
	}
	n, _ := set.probes(l)
	return 2 * probeSteps * n
}

// firstIn returns the first key of l, which may be nil, that is in the set.
func (set *spanSet) firstIn(l *keyList) (key string, found bool) {
	if l == nil {
		return "", false
	}
	if _, bySpan := set.probes(l); bySpan {
		set.ends.Scan(func(start, end string) bool {
			i, _ := slices.BinarySearchFunc(l.keys, start, func(k *keyState, name string) int { return strings.Compare(k.name, name) })
			if i < len(l.keys) && (Span{start, end}).contains(l.keys[i].name) {
				key, found = l.keys[i].name, true
			}
			return !found
		})
		return key, found
	}
	for _, k := range l.keys {
		if s, ok := set.from(k.name); ok && s.contains(k.name) {
			return k.name, true
		}
	}
	return "", false
}

// Scan checks a read of s at the current position, without recording it. It
// returns the part of s that t can read, counted from the low end or, if
// reverse is set, from the high end. If that part is empty, Scan aborts t and
// returns the cycle.
//
// The caller reads as much of the part as it likes and then calls Scanned, so
// that keys it never saw cause no conflict.
func (e *Engine) Scan(t *Txn, s Span, reverse bool) (Span, Cycle) {
	defer e.count(t)
	if !e.catchUp(t) {
		return Span{}, nil
	}
	if e.cyclic(t) {
		return Span{}, e.refuse(t)
	}
	if len(t.out) == 0 {
		return s, nil
	}
	if !e.keys.order(e.seq, &e.effort) {
		return Span{}, nil
	}
	passed := 0
	for k := range e.keys.written(s, reverse) {
		farEnough := e.limited && passed >= e.longestScan()
		if !farEnough && !t.reach.has(k.lastWriter()) {
			passed++
			e.steps -= probeSteps
			continue
		}
		switch after := k.name + "\x00"; {
		case !reverse && k.name != s.Start:
			return Span{s.Start, k.name}, nil
		case reverse && after != s.End:
			return Span{after, s.End}, nil
		}
		e.addIn(t, k.lastWriter(), WriteRead, k.name)
		e.cyclic(t) // so that a repeated call goes straight on with the cycle
		return Span{}, e.refuse(t)
	}
	return s, nil
}

// Scanned records that t read all of s at position, which must lie between
// t's start and now. The read counts in t's next check.
func (e *Engine) Scanned(t *Txn, s Span, position uint64) {
	if s.End != "" && s.End <= s.Start {
		return
	}
	p := e.pullsOf(t)
	p.scans, p.scanBytes = append(p.scans, pendingScan{rest: s, position: position}), p.scanBytes+s.bytes()
	e.count(t)
}

// LastWriteIn returns a position after which nothing in s has been written.
// It is the earliest such position in the window, unless s is so busy that
// finding it would take long.
func (e *Engine) LastWriteIn(s Span) uint64 {
	const maxKeys = 256
	own := e.effort // to run out here leaves nothing unfinished
	ordered := e.keys.order(e.seq, &own)
	e.steps = own.steps
	if !ordered {
		return e.seq
	}
	last, n := e.floor, 0
	for k := range e.keys.written(s, false) {
		n++
		if n > maxKeys {
			return e.seq
		}
		last = max(last, k.lastWriter())
	}
	return last
}
