package engine

import "slices"

// Txn is a live transaction. It must not be used after it has committed or
// aborted, except in Abort.
type Txn struct {
	id    ID
	start uint64
	done  bool

	reads []read
	spans *spanSet // nil without scans

	in       []link // edges from commits after start
	out      []link // read-write edges, the only ones that leave a live transaction
	firstOut uint64 // the earliest commit in out
	reach    reach

	fewReads [2]read
}

// read is a point read. While it is fresh, key.live[slot] points back at it.
type read struct {
	key  *keyState // nil once overwritten
	slot int
}

// Stale reports whether a commit has overwritten something that t read. It
// stays valid after t has ended.
func (t *Txn) Stale() bool { return t.firstOut != 0 }

// SetLabel changes the label in t's ID.
func (t *Txn) SetLabel(label string) { t.id.Label = label }

// addIn records an edge to t. One from a commit up to t's start is left out:
// real time implies it.
func (t *Txn) addIn(seq uint64, kind Kind, key string) {
	if seq > t.start && (len(t.in) == 0 || t.in[len(t.in)-1].seq != seq) {
		t.in = append(t.in, link{seq, key, kind})
	}
}

func (t *Txn) addOut(seq uint64, key string) {
	if len(t.out) > 0 && t.out[len(t.out)-1].seq == seq {
		return
	}
	t.out = append(t.out, link{seq, key, ReadWrite})
	if t.firstOut == 0 || seq < t.firstOut {
		t.firstOut = seq
	}
}

// Begin starts a transaction at the current position. Call it at the first
// read, or at the commit of a transaction that reads nothing.
func (e *Engine) Begin(id ID) *Txn { return e.Resume(id, e.seq) }

// Resume starts a transaction at an earlier position, so that its reads can be
// entered again with ReadAt and Scanned. It returns nil if the position is not
// between Floor and Position.
func (e *Engine) Resume(id ID, start uint64) *Txn {
	if start < e.floor || start > e.seq {
		return nil
	}
	t := &Txn{id: id, start: start}
	t.reads = t.fewReads[:0]
	e.at(start+1).pins++
	e.live++
	e.liveBytes += txnBytes
	return t
}

// Read reads keys at the current position. If that closes a cycle, or t is on
// one already, it aborts t and returns the cycle.
func (e *Engine) Read(t *Txn, keys ...[]byte) Cycle {
	e.ReadAt(t, e.seq, keys...)
	if e.cyclic(t) {
		return e.refuse(t)
	}
	return nil
}

// ReadAt records that t read keys at position, which must lie between t's
// start and now. The read counts in t's next check.
func (e *Engine) ReadAt(t *Txn, position uint64, keys ...[]byte) {
	for _, name := range keys {
		k := e.keys.get(name)
		before, after := k.around(position)
		t.addIn(before, WriteRead, k.name)
		if after != 0 {
			t.addOut(after, k.name)
			continue
		}
		t.reads = append(t.reads, read{k, len(k.live)})
		k.live = append(k.live, reader{t, len(t.reads) - 1})
		e.liveBytes += linkBytes
	}
}

// LastWrite returns the last commit that wrote key, or Floor if that is later.
func (e *Engine) LastWrite(key []byte) uint64 {
	if k := e.keys.byName[string(key)]; k != nil {
		return max(k.lastWriter(), e.floor)
	}
	return e.floor
}

// Commit ends t, which writes or deletes the given keys. It returns t's number
// or, if committing would close a cycle, the cycle.
func (e *Engine) Commit(t *Txn, writes ...[]byte) (uint64, Cycle) {
	var few [8]*keyState
	written := few[:0]
	for _, name := range writes {
		written = append(written, e.keys.get(name))
	}
	e.addWriteEdges(t, written)
	if e.cyclic(t) {
		cycle := e.refuse(t)
		for _, k := range written {
			if e.keys.byName[k.name] == k {
				e.keys.release(k)
			}
		}
		return 0, cycle
	}

	e.push(t)
	for _, k := range written {
		e.keys.addWriter(k, e.seq, e.floor)
		for _, r := range k.live {
			r.txn.reads[r.read].key = nil
			if r.txn != t {
				r.txn.addOut(e.seq, k.name)
			}
		}
		clear(k.live)
		k.live = k.live[:0]
	}
	for _, r := range t.reads {
		if r.key != nil {
			e.keys.addReader(r.key, e.seq, e.floor)
		}
	}
	if t.spans != nil {
		e.scanners = append(e.scanners, scanner{e.seq, t.spans})
		e.bytes += t.spans.bytes
	}
	e.end(t)
	if len(written) > 0 {
		for other := range e.liveScanners {
			if key, ok := other.spans.firstIn(written); ok {
				e.spanOverwritten(other, e.seq, key)
			}
		}
	}
	return e.seq, nil
}

// addWriteEdges adds the edges to t from those that wrote or read what it writes.
func (e *Engine) addWriteEdges(t *Txn, written []*keyState) {
	for _, k := range written {
		t.addIn(k.lastWriter(), WriteWrite, k.name)
		first, _ := slices.BinarySearch(k.readers, t.start+1)
		for _, seq := range k.readers[first:] {
			t.addIn(seq, ReadWrite, k.name)
		}
	}
	for i := len(e.scanners) - 1; len(written) > 0 && i >= 0 && e.scanners[i].seq > t.start; i-- {
		if key, ok := e.scanners[i].spans.firstIn(written); ok {
			t.addIn(e.scanners[i].seq, ReadWrite, key)
		}
	}
}

// Abort ends t and leaves no trace of it. It does nothing if t has ended.
func (e *Engine) Abort(t *Txn) {
	if !t.done {
		e.end(t)
	}
}

func (e *Engine) refuse(t *Txn) Cycle {
	cycle := e.explain(t)
	e.end(t)
	return cycle
}

func (e *Engine) end(t *Txn) {
	for i := range t.reads {
		r := t.reads[i]
		if r.key == nil {
			continue
		}
		live := r.key.live
		moved := live[len(live)-1]
		live[r.slot], moved.txn.reads[moved.read].slot = moved, r.slot
		live[len(live)-1] = reader{}
		r.key.live = live[:len(live)-1]
		e.keys.release(r.key)
	}
	if t.spans != nil {
		delete(e.liveScanners, t)
		e.liveBytes -= t.spans.bytes
	}
	e.at(t.start+1).pins--
	e.live--
	e.liveBytes -= txnBytes + linkBytes*len(t.reads)
	*t = Txn{done: true, firstOut: t.firstOut}
}
