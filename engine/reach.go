package engine

// reach is the set of commits after a transaction's start to which a path
// leads from it. It only grows, so each check goes on from the one before.
type reach struct {
	start  uint64
	bits   []uint64 // bit i is the commit start+1+i
	first  uint64   // the earliest commit in the set; 0 while it is empty
	swept  uint64   // commits up to here have been tested against the set
	todo   []uint64 // commits that back edges lead to, and that may not be in it yet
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

func (r *reach) bytes() int {
	if r == nil {
		return 0
	}
	return 112 + 8*(len(r.bits)+len(r.todo))
}

// catchUp does the part of t's next check that grows with the window, and reports
// whether it finished.
func (e *Engine) catchUp(t *Txn) bool {
	if t.trail != nil {
		return true
	}
	if !e.pull(t) {
		return false
	}
	if len(t.out) == 0 {
		return true
	}
	if t.reach == nil {
		t.reach = &reach{start: t.start, swept: e.seq}
	}
	r := t.reach
	r.bits = append(r.bits, make([]uint64, int((e.seq-r.start+63)/64)-len(r.bits))...)
	for _, out := range t.out[r.outs:] {
		e.include(r, out.seq)
	}
	r.outs = len(t.out)

	for !r.closed && (len(r.todo) > 0 || r.swept < e.seq) {
		if !e.spend(1) {
			return false
		}
		if n := len(r.todo) - 1; n >= 0 {
			seq := r.todo[n]
			r.todo = r.todo[:n]
			e.include(r, seq)
			continue
		}
		r.swept++
		if !r.has(r.swept) && e.leadsTo(r, e.at(r.swept)) {
			e.add(r, r.swept)
		}
	}
	return true
}

// cyclic reports whether t, which has caught up, is on a cycle. That is so exactly
// when t reaches a commit that has an edge to t, or one that has an edge to a
// commit before t's start, from where real time leads to t.
func (e *Engine) cyclic(t *Txn) bool {
	r := t.reach
	if r == nil {
		return false
	}
	for _, in := range t.in[r.ins:] {
		r.closed = r.closed || r.has(in.seq)
		r.lastIn = max(r.lastIn, in.seq)
	}
	r.ins = len(t.in)
	return r.closed
}

// leadsTo reports whether a forward edge runs from the set to c.
func (e *Engine) leadsTo(r *reach, c *commit) bool {
	if c.start >= r.first {
		return true
	}
	if c.links != nil {
		e.steps -= len(c.links.in)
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

// add puts seq in the set and notes where its back edges lead.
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
		e.steps -= len(c.links.back)
		for _, back := range c.links.back {
			if !r.has(back.seq) {
				r.todo = append(r.todo, back.seq)
			}
		}
	}
}
