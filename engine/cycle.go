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

// step is how a search arrived at a commit.
type step struct {
	from  uint64 // 0 for the transaction under test
	depth int    // 0 until reached
	kind  Kind
	key   string
}

// trail holds the shortest step found to each commit after start.
type trail struct {
	start uint64
	steps []step
}

func (tr *trail) at(seq uint64) *step { return &tr.steps[seq-tr.start-1] }

// offer records a step to seq if it is the first or a shorter one.
func (tr *trail) offer(from, seq uint64, kind Kind, key string) bool {
	depth := 1
	if from != 0 {
		if from <= tr.start || tr.at(from).depth == 0 {
			return false
		}
		depth += tr.at(from).depth
	}
	s := tr.at(seq)
	if s.depth != 0 && s.depth <= depth {
		return false
	}
	*s = step{from: from, depth: depth, kind: kind, key: key}
	return true
}

// explain finds a shortest stored cycle through t, which must have one. It
// repeats the search with a trail, which the search itself does not keep
// because nearly all searches find nothing.
func (e *Engine) explain(t *Txn) Cycle {
	if c := e.twoCycle(t); c != nil {
		return c
	}
	tr := e.trace(t)
	var last uint64
	var closing Cycle
	consider := func(seq uint64, edges ...Edge) {
		d := tr.at(seq).depth
		if d != 0 && (last == 0 || d+len(edges) < tr.at(last).depth+len(closing)) {
			last, closing = seq, append(closing[:0], edges...)
		}
	}
	for _, in := range t.in {
		consider(in.seq, Edge{e.at(in.seq).id, t.id, in.kind, in.key})
	}
	for seq := t.start + 1; seq <= e.seq; seq++ {
		if c := e.at(seq); c.leadsBefore(t.start) {
			consider(seq,
				Edge{c.id, c.links.backID, ReadWrite, c.links.back[0].key},
				Edge{c.links.backID, t.id, RealTime, ""})
		}
	}

	depth := tr.at(last).depth
	cycle := make(Cycle, 0, depth+len(closing))
	for seq := last; seq != 0; seq = tr.at(seq).from {
		s, from := tr.at(seq), t.id
		if s.from != 0 {
			from = e.at(s.from).id
		}
		cycle = append(cycle, Edge{from, e.at(seq).id, s.kind, s.key})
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

// trace relaxes the window's edges until no step gets shorter.
func (e *Engine) trace(t *Txn) *trail {
	tr := &trail{start: t.start, steps: make([]step, e.seq-t.start)}
	for _, out := range t.out {
		tr.offer(0, out.seq, ReadWrite, out.key)
	}
	// nearest[i] is the commit of least depth among the first i after start.
	nearest := make([]uint64, len(tr.steps)+1)
	for again := true; again; {
		again = false
		for seq := t.start + 1; seq <= e.seq; seq++ {
			c, i := e.at(seq), seq-t.start
			if c.links != nil {
				for _, in := range c.links.in {
					tr.offer(in.seq, seq, in.kind, in.key)
				}
			}
			if c.start > t.start && nearest[c.start-t.start] != 0 {
				tr.offer(nearest[c.start-t.start], seq, RealTime, "")
			}
			nearest[i] = nearest[i-1]
			depth := tr.at(seq).depth
			if depth != 0 && (nearest[i] == 0 || depth < tr.at(nearest[i]).depth) {
				nearest[i] = seq
			}
			if c.links != nil {
				for _, back := range c.links.back {
					again = back.seq > t.start && tr.offer(seq, back.seq, ReadWrite, back.key) || again
				}
			}
		}
	}
	return tr
}
