package engine

import (
	"slices"
	"sort"
)

// Txn is a live transaction. It must not be used after it has committed or
// aborted, except in Abort.
type Txn struct {
	id    ID
	start uint64
	done  bool
	bytes int // as counted in the engine's liveBytes

	reads        []read
	readKeyBytes int
	pulls        *pulls // nil for most

	in       []link // edges from commits after start
	implied  uint64 // real time leads from the commits up to here to one in in
	out      []link // read-write edges, the only ones that leave a live transaction
	firstOut uint64 // the earliest commit in out

	// How far a Commit that ran out of steps has added the edges from the commits
	// that used its keys, and from those that scanned.
	keysSeen, scannersSeen uint64

	reach *reach // nil until it has an edge in out
	trail *trail // set while its cycle is being worked out

	fewReads [2]read
}

// read is a point read. While it is fresh, key.live[index] points back at it.
type read struct {
	key   *keyState // nil once overwritten
	index int
}

// Stale reports whether a commit has overwritten something that t read. It
// stays valid after t has ended.
func (t *Txn) Stale() bool {
	if t.firstOut == 0 && t.pulls != nil {
		e := t.pulls.engine
		allowed := e.effort
		e.effort = effort{}
		e.pull(t)
		e.count(t)
		e.effort = allowed
	}
	return t.firstOut != 0
}

// Bytes estimates the heap that t would hold if it were the only transaction.
func (t *Txn) Bytes() int { return t.bytes + t.readKeyBytes }

// count brings t's part of liveBytes up to date. A read pays in advance for the
// edge that a commit may give it.
func (e *Engine) count(t *Txn) {
	if t.done {
		return
	}
	size := txnBytes + readBytes*len(t.reads) + linkBytes*(len(t.in)+len(t.out)) + t.pulls.bytes() + t.reach.bytes() + t.trail.bytes()
	e.liveBytes, t.bytes = e.liveBytes+size-t.bytes, size
}

// SetLabel changes the label in t's ID.
func (t *Txn) SetLabel(label string) { t.id.Label = label }

// addIn records an edge to t. One from a commit up to t's start is left out:
// real time implies it. Once t has many, so are those that real time implies by
// way of another, and the rest come from commits that overlapped.
func (e *Engine) addIn(t *Txn, seq uint64, kind Kind, key string) {
	n := len(t.in)
	repeated := n > 0 && t.in[n-1].seq == seq
	if repeated || seq <= t.implied {
		return
	}
	if n >= e.many {
		t.implied = max(t.implied, e.at(seq).start)
		for n > e.many && t.in[n-1].seq <= t.implied {
			n--
		}
		if t.reach != nil {
			t.reach.ins = min(t.reach.ins, n)
		}
	}
	t.in = append(t.in[:n], link{seq, key, kind})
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
	t := &Txn{id: id, start: start, implied: start, keysSeen: start, scannersSeen: start}
	t.reads = t.fewReads[:0]
	e.at(start+1).starters++
	e.live++
	e.count(t)
	return t
}

// Read reads keys at the current position. If that closes a cycle, or t is on
// one already, it aborts t and returns the cycle.
func (e *Engine) Read(t *Txn, keys ...[]byte) Cycle {
	defer e.count(t)
	if !e.catchUp(t) {
		return nil
	}
	e.ReadAt(t, e.seq, keys...)
	if e.cyclic(t) {
		return e.refuse(t)
	}
	return nil
}

// ReadAt records that t read keys at position, which must lie between t's
// start and now. The read counts in t's next check.
func (e *Engine) ReadAt(t *Txn, position uint64, keys ...[]byte) {
	if t.trail != nil {
		return
	}
	for _, name := range keys {
		k := e.keys.get(name)
		t.readKeyBytes += k.bytes()
		before, after := k.around(position)
		e.addIn(t, before, WriteRead, k.name)
		switch {
		case after != 0:
			t.addOut(after, k.name)
		case len(k.live) >= e.maxLiveReaders():
			p := e.pullsOf(t)
			p.crowded = append(p.crowded, crowdedRead{k, position})
			k.crowd++
		default:
			t.reads = append(t.reads, read{k, len(k.live)})
			k.live = append(k.live, reader{t, len(t.reads) - 1})
		}
	}
	e.count(t)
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
	defer e.count(t)
	if !e.catchUp(t) {
		return 0, nil
	}
	if t.trail != nil {
		return 0, e.refuse(t)
	}
	var few [8]*keyState
	written := few[:0]
	for _, name := range writes {
		written = append(written, e.keys.get(name))
	}
	finished := e.addWriteEdges(t, written)
	if finished && !e.cyclic(t) {
		e.accept(t, written)
		return e.seq, nil
	}
	for _, k := range written {
		if e.keys.byName[k.name] == k {
			e.keys.release(k)
		}
	}
	if !finished {
		return 0, nil
	}
	return 0, e.refuse(t)
}

// addWriteEdges adds the edges to t from those that wrote or read what it writes,
// and reports whether it finished.
func (e *Engine) addWriteEdges(t *Txn, written []*keyState) bool {
	for _, k := range written {
		if last := k.lastWriter(); last > t.keysSeen {
			e.addIn(t, last, WriteWrite, k.name)
		}
		for _, seq := range laterThan(k.readers, t.keysSeen) {
			e.addIn(t, seq, ReadWrite, k.name)
		}
	}
	t.keysSeen = e.seq
	newScanners := len(e.scanners) > 0 && e.scanners[len(e.scanners)-1].seq > t.scannersSeen
	if len(written) == 0 || !newScanners {
		return true
	}
	first := sort.Search(len(e.scanners), func(i int) bool { return e.scanners[i].seq > t.scannersSeen })
	keys := keyListOf(written)
	if e.steps > 0 {
		e.steps += probeSteps * len(written) // or a large commit would mostly repeat its own work
	}
	for _, s := range e.scanners[first:] {
		if !e.spend(s.spans.steps(&keys)) {
			return false
		}
		if key, ok := s.spans.firstIn(&keys); ok {
			e.addIn(t, s.seq, ReadWrite, key)
		}
		t.scannersSeen = s.seq
	}
	return true
}

// accept commits t, which is on no cycle.
func (e *Engine) accept(t *Txn, written []*keyState) {
	others := e.liveScanners
	if t.pulls != nil && t.pulls.spans != nil {
		others--
	}
	var wrote *keyList
	if others > 0 && len(written) > 0 {
		wrote = new(keyListOf(slices.Clone(written)))
	}
	e.push(t, wrote)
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
			e.addReader(t, r.key)
		}
	}
	if p := t.pulls; p != nil {
		for _, r := range p.crowded {
			if r.key.lastWriter() != e.seq {
				e.addReader(t, r.key)
			}
		}
		if p.spans != nil {
			e.scanners = append(e.scanners, scanner{e.seq, p.spans})
			e.bytes += p.spans.bytes
		}
	}
	e.end(t)
}

// addReader notes that t, the latest commit, read k. Of many readers it drops
// those from which real time leads to t, and so to whoever overwrites k.
func (e *Engine) addReader(t *Txn, k *keyState) {
	implied := e.floor
	if len(k.readers) >= e.many {
		implied = t.start
	}
	k.readers = append(e.keys.drop(k.readers, implied), e.seq)
	e.keys.touch(k, e.seq, e.floor)
}

// Abort ends t and leaves no trace of it. It does nothing if t has ended.
func (e *Engine) Abort(t *Txn) {
	if t.done {
		return
	}
	if !e.limited {
		t.Stale() // for later calls
	}
	e.end(t)
}

// refuse ends t, which is on a cycle, unless it runs out of steps to find that.
func (e *Engine) refuse(t *Txn) Cycle {
	cycle := e.explain(t)
	if cycle != nil {
		e.end(t)
	}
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
		live[r.index], moved.txn.reads[moved.read].index = moved, r.index
		live[len(live)-1] = reader{}
		r.key.live = live[:len(live)-1]
		e.keys.release(r.key)
	}
	if p := t.pulls; p != nil {
		for _, r := range p.crowded {
			e.keys.leaveCrowd(r.key)
		}
		if p.spans != nil {
			e.liveScanners--
		}
	}
	e.at(t.start+1).starters--
	e.live--
	e.liveBytes -= t.bytes
	*t = Txn{done: true, firstOut: t.firstOut}
}
