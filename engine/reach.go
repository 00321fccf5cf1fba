package engine

// reach is the set of commits after a transaction's start to which a path
// leads from it. It only grows, so each check goes on from the one before.
type reach struct {
	start  uint64
	bits   []uint64 // bit i is the commit start+1+i
	first  uint64   // the earliest commit in the set; 0 while it is empty
	swept  uint64   // commits up to here have been tested against the set
	outs   int      // how many of Txn.out are in the set
	ins    int      // how many of Txn.in are known to come from outside it
	lastIn uint64   // the latest commit among those
	closed bool     // the set leads to a commit before the start
}

func (r *reach) has(seq uint64) bool {
	if seq <= r.start {
		return false
	}
	i := seq - r.start - 1
	return i/64 < uint64(len(r.bits)) && r.bits[i/64]&(1<<(i%64)) != 0
}

// cyclic reports whether t is on a cycle. That is so exactly when t reaches a
// commit that has an edge to t, or one that has an edge to a commit before
// t's start, from where real time leads to t.
func (e *Engine) cyclic(t *Txn) bool {
	if len(t.out) == 0 {
		return false
	}
	r := &t.reach
	if r.first == 0 {
		r.start, r.swept = t.start, e.seq
	}
	for uint64(len(r.bits))*64 < e.seq-r.start {
		r.bits = append(r.bits, 0)
	}
	for _, out := range t.out[r.outs:] {
		e.include(r, out.seq)
	}
	r.outs = len(t.out)

	for !r.closed && r.swept < e.seq {
		from := r.swept + 1
		r.swept = e.seq // include lowers it if a back edge calls for another pass
		for seq := from; seq <= e.seq && !r.closed; seq++ {
			if !r.has(seq) && r.leadsTo(e.at(seq)) {
				e.add(r, seq)
			}
		}
	}

	for _, in := range t.in[r.ins:] {
		r.closed = r.closed || r.has(in.seq)
		r.lastIn = max(r.lastIn, in.seq)
	}
	r.ins = len(t.in)
	return r.closed
}

// leadsTo reports whether a forward edge runs from the set to c.
func (r *reach) leadsTo(c *commit) bool {
	if c.start >= r.first {
		return true
	}
	if c.links != nil {
		for _, in := range c.links.in {
			if r.has(in.seq) {
				return true
			}
		}
	}
	return false
}

// include adds seq out of order, so the commits after it need another sweep.
func (e *Engine) include(r *reach, seq uint64) {
	if !r.has(seq) {
		r.swept = min(r.swept, seq)
		e.add(r, seq)
	}
}

// add puts seq in the set and follows its back edges.
func (e *Engine) add(r *reach, seq uint64) {
	i := seq - r.start - 1
	r.bits[i/64] |= 1 << (i % 64)
	if r.first == 0 || seq < r.first {
		r.first = seq
	}
	if seq <= r.lastIn {
		r.ins = 0
	}
	switch c := e.at(seq); {
	case c.leadsBefore(r.start):
		r.closed = true
	case c.links != nil:
		for _, back := range c.links.back {
			e.include(r, back.seq)
		}
	}
}
