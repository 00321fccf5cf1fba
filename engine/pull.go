package engine

// pulls are the reads of a transaction for which it looks for overwrites itself,
// when it is next checked. So a commit costs the same however many others scan,
// or read its keys.
type pulls struct {
	engine *Engine

	crowded []crowdedRead

	spans *spanSet // nil until one has been entered
	heard uint64   // the commits up to here have been tested against spans

	scans     []pendingScan
	scanBytes int
}

// crowdedRead is of a key that had many live readers already.
type crowdedRead struct {
	key      *keyState
	position uint64
}

// pendingScan is a span whose edges have not all been found.
type pendingScan struct {
	rest     Span
	position uint64
	entered  bool // in spans
}

func (e *Engine) pullsOf(t *Txn) *pulls {
	if t.pulls == nil {
		t.pulls = &pulls{engine: e}
	}
	return t.pulls
}

func (p *pulls) bytes() int {
	if p == nil {
		return 0
	}
	size := 96 + (linkBytes+16)*len(p.crowded) + p.scanBytes
	if p.spans != nil {
		size += p.spans.bytes
	}
	return size
}

// pull adds the edges that t has not been told of, and reports whether it finished.
func (e *Engine) pull(t *Txn) bool {
	p := t.pulls
	if p == nil {
		return true
	}
	fresh := p.crowded[:0]
	for _, r := range p.crowded {
		if _, after := r.key.around(r.position); after != 0 {
			t.addOut(after, r.key.name)
			e.keys.leaveCrowd(r.key)
		} else {
			fresh = append(fresh, r)
		}
	}
	p.crowded = fresh

	for ; p.spans != nil && p.heard < e.seq; p.heard++ {
		written := e.at(p.heard + 1).wrote
		if !e.spend(p.spans.steps(written)) {
			return false
		}
		if key, ok := p.spans.firstIn(written); ok {
			e.spanOverwritten(t, p.heard+1, key)
		}
	}
	for first := true; len(p.scans) > 0; first = false {
		if !first && !e.spend(indexSteps) { // the first is the call's own
			return false
		}
		if !e.enterScan(t, &p.scans[0]) {
			return false
		}
		p.scanBytes -= p.scans[0].rest.bytes()
		p.scans[0], p.scans = pendingScan{}, p.scans[1:]
	}
	return true
}

// enterScan finds the edges between a scan and the commits so far. t must have
// heard of all those, or it would take them for overwrites of the new span.
func (e *Engine) enterScan(t *Txn, scan *pendingScan) (finished bool) {
	p := t.pulls
	if p.spans == nil {
		p.spans, p.heard = &spanSet{bytes: spanSetBytes}, e.seq
		e.liveScanners++
	}
	if !scan.entered {
		p.spans.add(scan.rest)
		scan.entered = true
	}
	if t.start == e.seq {
		return true
	}
	if !e.keys.order(e.seq, &e.effort) {
		return false
	}
	for k := range e.keys.written(scan.rest, false) {
		if !e.spend(probeSteps) {
			p.scanBytes += len(k.name) - len(scan.rest.Start)
			scan.rest.Start = k.name
			return false
		}
		before, after := k.around(scan.position)
		e.addIn(t, before, WriteRead, k.name)
		if after != 0 {
			e.spanOverwritten(t, after, k.name)
		}
	}
	return true
}

// spanOverwritten adds an edge from t to seq unless real time leads there from
// t's first edge. That bounds the edges of a wide span that stays open.
func (e *Engine) spanOverwritten(t *Txn, seq uint64, key string) {
	if len(t.out) == 0 || e.at(seq).start < t.firstOut {
		t.addOut(seq, key)
	}
}
