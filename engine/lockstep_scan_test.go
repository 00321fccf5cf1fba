package engine_test

import (
	"slices"
	"strings"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/theory/oracle"
)

// scan reads s part by part, as a client does.
func (l *lockstep) scan(p *pair, s engine.Span) {
	reverse := l.partial && l.rng.IntN(2) == 0
	if l.partial && l.rng.IntN(5) == 0 {
		s.Start = ""
	}
	if l.partial && l.rng.IntN(5) == 0 {
		s.End = ""
	}
	for {
		var safe engine.Span
		var cycle engine.Cycle
		l.finish(p, func() { safe, cycle = l.engine.Scan(l.ready(p), s, reverse) })
		if cycle != nil {
			_, ok := p.ref.Scan(oracle.Span(nearest(s, reverse)))
			l.agree(p, cycle, ok)
			return
		}
		l.checkSafe(p, s, safe, reverse)
		seen := safe
		if l.partial && l.rng.IntN(2) == 0 {
			seen = l.stopEarly(safe, reverse)
		}
		l.record(p, seen)
		if seen == s || l.partial && l.rng.IntN(2) == 0 {
			return
		}
		s = beyond(s, seen, reverse)
	}
}

func (l *lockstep) record(p *pair, s engine.Span) {
	_, ok := p.ref.Scan(oracle.Span(s))
	l.agree(p, nil, ok)
	r := reading{span: s, position: l.engine.Position()}
	p.reads, p.late = append(p.reads, r), append(p.late, r)
	if !l.partial {
		l.catchUp(p)
	}
}

func (l *lockstep) catchUp(p *pair) {
	for _, r := range p.late {
		l.engine.Scanned(p.live, r.span, r.position)
	}
	p.late = nil
}

// checkSafe checks that safe is the longest part of s, from the near end, that
// the oracle allows.
func (l *lockstep) checkSafe(p *pair, s, safe engine.Span, reverse bool) {
	if safe == s && !l.partial {
		return // record has the oracle read it
	}
	first, longer, side := safe.Start == s.Start, safe, 0
	if reverse {
		first, side = safe.End == s.End, 1
	}
	if !first || !oracle.Span(safe).Has(safe.Start) || !p.ref.CanScan(oracle.Span(safe)) {
		l.failf("Scan(%q, reverse %v) allows %q", s, reverse, safe)
	}
	if safe == s || l.paced {
		return
	}
	l.cutScans[side]++
	next := nearest(beyond(s, safe, reverse), reverse)
	if reverse {
		longer.Start = next.Start
	} else {
		longer.End = next.End
	}
	if !oracle.Span(s).Has(next.Start) || p.ref.CanScan(oracle.Span(longer)) {
		l.failf("Scan(%q, reverse %v) allows %q, but need not stop there", s, reverse, safe)
	}
}

// beyond returns what is left of s after part.
func beyond(s, part engine.Span, reverse bool) engine.Span {
	if reverse {
		return engine.Span{Start: s.Start, End: part.Start}
	}
	return engine.Span{Start: part.End, End: s.End}
}

// nearest returns the first key of s as a span. Going down there may be no
// first key, and then it returns a sliver that is free of the tests' keys.
func nearest(s engine.Span, reverse bool) engine.Span {
	switch last := len(s.End) - 1; {
	case !reverse:
		return engine.Span{Start: s.Start, End: s.Start + "\x00"}
	case s.End == "":
		return engine.Span{Start: "\xff"}
	case strings.HasSuffix(s.End, "\x00"):
		return engine.Span{Start: s.End[:last], End: s.End}
	default:
		return engine.Span{Start: s.End[:last] + string(s.End[last]-1) + "\xff", End: s.End}
	}
}

// stopEarly ends s at one of its written keys, as a limit or a break does.
func (l *lockstep) stopEarly(s engine.Span, reverse bool) engine.Span {
	var keys []string
	for key := range l.lastWrite {
		if oracle.Span(s).Has(key) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return s
	}
	slices.Sort(keys)
	last := keys[l.rng.IntN(len(keys))]
	if reverse {
		return engine.Span{Start: last, End: s.End}
	}
	return engine.Span{Start: s.Start, End: last + "\x00"}
}
