package engine

import "github.com/tidwall/btree"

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

// firstIn returns the first of keys that is in the set.
func (set *spanSet) firstIn(keys []*keyState) (string, bool) {
	for _, k := range keys {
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
	if e.cyclic(t) {
		return Span{}, e.refuse(t)
	}
	if len(t.out) == 0 {
		return s, nil
	}
	for k := range e.keys.written(s, reverse) {
		if !t.reach.has(k.lastWriter()) {
			continue
		}
		switch after := k.name + "\x00"; {
		case !reverse && k.name != s.Start:
			return Span{s.Start, k.name}, nil
		case reverse && after != s.End:
			return Span{after, s.End}, nil
		}
		t.addIn(k.lastWriter(), WriteRead, k.name)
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
	if t.start < e.seq {
		for k := range e.keys.written(s, false) {
			before, after := k.around(position)
			t.addIn(before, WriteRead, k.name)
			if after != 0 {
				e.spanOverwritten(t, after, k.name)
			}
		}
	}
	if t.spans == nil {
		t.spans = new(spanSet)
		e.liveScanners[t] = struct{}{}
	}
	e.liveBytes -= t.spans.bytes
	t.spans.add(s)
	e.liveBytes += t.spans.bytes
}

// spanOverwritten adds an edge from t to seq unless real time leads there from
// t's first edge. That bounds the edges of a wide span that stays open.
func (e *Engine) spanOverwritten(t *Txn, seq uint64, key string) {
	if len(t.out) == 0 || e.at(seq).start < t.firstOut {
		t.addOut(seq, key)
	}
}

// LastWriteIn returns a position after which nothing in s has been written.
// It is the earliest such position in the window, unless s is so busy that
// finding it would take long.
func (e *Engine) LastWriteIn(s Span) uint64 {
	const maxKeys = 256
	last, n := e.floor, 0
	for k := range e.keys.written(s, false) {
		if n++; n > maxKeys {
			return e.seq
		}
		last = max(last, k.lastWriter())
	}
	return last
}
