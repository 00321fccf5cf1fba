package engine

import "slices"

// ID names a transaction in a Cycle. The engine only carries it.
type ID struct {
	Client, N uint64
	Label     string // what the application calls it, if anything
}

// Kind is the reason why one transaction must come before another.
type Kind uint8

// The kinds of edge.
const (
	RealTime   Kind = iota + 1 // From committed before To began
	WriteWrite                 // From wrote Key before To did
	WriteRead                  // From wrote Key before To read it
	ReadWrite                  // From read Key before To overwrote it
)

// Edge says that From must come before To in any serial order.
type Edge struct {
	From, To ID
	Kind     Kind
	Key      string // empty for RealTime
}

// Cycle is the proof behind an abort. It leaves the aborted transaction by
// its first edge and returns to it by its last. It is nil if there is none.
type Cycle []Edge

// hop is how a search arrived at a commit. Commits are counted from the start of
// the transaction under test, which is 0.
type hop struct {
	from    uint32
	depth   uint32 // 0 until reached
	nearest uint32 // the commit of least depth up to this one, or 0
	by      *link  // nil for real time
}

const hopBytes = 24

// trail holds the shortest hop found to each commit in (start, end].
type trail struct {
	start, end uint64
	hops       [][]hop // in chunks, each made when it is first needed
	made       int

	passed  uint64   // how far this pass has come
	passes  int      // before it
	again   bool     // it has shortened a hop that it had passed
	closers []uint64 // the commits that have an edge to before start
}

func (tr *trail) bytes() int {
	if tr == nil {
		return 0
	}
	return hopBytes*tr.made + 8*len(tr.closers)
}

// at takes start too, whose hop stays empty.
func (tr *trail) at(seq uint64) *hop {
	i := seq - tr.start
	chunk := &tr.hops[i/chunkLen]
	if *chunk == nil {
		*chunk = make([]hop, min(chunkLen, tr.end-tr.start+1))
		tr.made += len(*chunk)
	}
	return &(*chunk)[i%chunkLen]
}

// offer records a hop from a commit to seq if it is the first or a shorter one.
func (tr *trail) offer(from, seq uint64, by *link) bool {
	if from <= tr.start || tr.at(from).depth == 0 {
		return false
	}
	s, depth := tr.at(seq), tr.at(from).depth+1
	if s.depth != 0 && s.depth <= depth {
		return false
	}
	s.from, s.depth, s.by = uint32(from-tr.start), depth, by
	return true
}

// explain finds a shortest stored cycle through t, which must have one, or returns
// nil if it runs out of steps. It repeats the search with a trail, which the search
// itself does not keep because nearly all searches find nothing.
func (e *Engine) explain(t *Txn) Cycle {
	if t.trail == nil {
		if c := e.twoCycle(t); c != nil {
			return c
		}
		t.trail = &trail{start: t.start, end: e.seq, passed: t.start, hops: make([][]hop, (e.seq-t.start)/chunkLen+1)}
		for i, out := range t.out {
			if s := t.trail.at(out.seq); s.depth == 0 {
				s.depth, s.by = 1, &t.out[i]
			}
		}
	}
	tr := t.trail
	if !e.trace(tr) {
		return nil
	}
	var last uint64
	var closing Cycle
	consider := func(seq uint64, edges ...Edge) {
		d := int(tr.at(seq).depth)
		if d != 0 && (last == 0 || d+len(edges) < int(tr.at(last).depth)+len(closing)) {
			last, closing = seq, append(closing[:0], edges...)
		}
	}
	for _, in := range t.in {
		consider(in.seq, Edge{e.at(in.seq).id, t.id, in.kind, in.key})
	}
	for _, seq := range tr.closers {
		c := e.at(seq)
		consider(seq,
			Edge{c.id, c.links.backID, ReadWrite, c.links.back[0].key},
			Edge{c.links.backID, t.id, RealTime, ""})
	}

	cycle := make(Cycle, 0, int(tr.at(last).depth)+len(closing))
	for seq := last; seq != tr.start; seq = tr.start + uint64(tr.at(seq).from) {
		s, edge := tr.at(seq), Edge{From: t.id, To: e.at(seq).id, Kind: RealTime}
		if s.from != 0 {
			edge.From = e.at(tr.start + uint64(s.from)).id
		}
		if s.by != nil {
			edge.Kind, edge.Key = s.by.kind, s.by.key
		}
		cycle = append(cycle, edge)
	}
	slices.Reverse(cycle)
	return append(cycle, closing...)
}

// twoCycle finds the commonest cycle, with one other transaction, without a trail.
func (e *Engine) twoCycle(t *Txn) Cycle {
	const maxPairs = 1024
	if len(t.out)*len(t.in) > maxPairs {
		return nil
	}
	for _, out := range t.out {
		for _, in := range t.in {
			if in.seq == out.seq {
				other := e.at(in.seq).id
				return Cycle{{t.id, other, ReadWrite, out.key}, {other, t.id, in.kind, in.key}}
			}
		}
	}
	return nil
}

// trace relaxes the window's edges until no hop gets shorter, and reports whether
// it finished.
func (e *Engine) trace(tr *trail) bool {
	for tr.passed < tr.end || tr.again {
		if !e.spend(probeSteps) {
			return false
		}
		if tr.passed == tr.end {
			tr.passed, tr.passes, tr.again = tr.start, tr.passes+1, false
		}
		tr.passed++
		e.relax(tr, tr.passed)
	}
	return true
}

// relax offers the edges that lead to seq from earlier commits, and from it back.
func (e *Engine) relax(tr *trail, seq uint64) {
	c := e.at(seq)
	var in, back []link
	if c.links != nil {
		in, back = c.links.in, c.links.back
	}
	e.steps -= 2 * (len(in) + len(back))
	for i := range in {
		tr.offer(in[i].seq, seq, &in[i])
	}
	if c.start > tr.start {
		tr.offer(tr.start+uint64(tr.at(c.start).nearest), seq, nil)
	}
	s := tr.at(seq)
	s.nearest = tr.at(seq - 1).nearest
	if s.depth != 0 && (s.nearest == 0 || s.depth < tr.at(tr.start+uint64(s.nearest)).depth) {
		s.nearest = uint32(seq - tr.start)
	}
	for i := range back {
		if back[i].seq > tr.start {
			shorter := tr.offer(seq, back[i].seq, &back[i])
			tr.again = tr.again || shorter
		}
	}
	if tr.passes == 0 && c.leadsBefore(tr.start) {
		tr.closers = append(tr.closers, seq)
	}
}
