// Package oracle is Algorithms 1 to 3 of Kuznetsov and Peri, "Non-Interference
// and Local Correctness in Transactional Memory", as literally as Go allows and
// without garbage collection. Every check builds the whole conflict graph of
// the whole history. It is the reference for the engine's tests, so it shares
// no code with the engine and must stay plain rather than fast.
//
// docs/algorithm.md lists the rules that it adds to the paper's.
package oracle

import "slices"

// Span is the keys from Start up to, but not including, End. An empty End is
// no bound.
type Span struct{ Start, End string }

// Has reports whether key is in s.
func (s Span) Has(key string) bool { return s.Start <= key && (s.End == "" || key < s.End) }

type operation uint8

const (
	read operation = iota
	scan
	write
	commit
)

// event is the paper's rop, wop or cop.
type event struct {
	op     operation
	txn    int
	seq    int // of a commit, its own; otherwise the last that it saw
	key    string
	span   Span
	value  string
	absent bool // a write that deletes, or a read that found nothing
}

// history is events in real-time order.
type history []*event

// Memory is the paper's global state. The zero Memory is empty. It is for one
// goroutine, which stands in for the paper's lock.
type Memory struct {
	gSeqNum  int
	gComHist history
}

// Txn is a transaction. After an abort or a commit, only Holds may be called.
// To roll it back, drop it: nothing global knows of it.
type Txn struct {
	memory *Memory
	id     int
	lSeq   int
	own    history
	lHist  history // as of the latest check
}

// Begin returns a transaction, whose id must be new.
func (m *Memory) Begin(id int) *Txn { return &Txn{memory: m, id: id} }

// Read is Algorithm 1. If ok is false, t has aborted.
func (t *Txn) Read(key string) (value string, found, ok bool) {
	for _, e := range slices.Backward(t.own) {
		if (e.op == read || e.op == write) && e.key == key {
			return e.value, !e.absent, true
		}
	}
	t.lSeq = t.memory.gSeqNum
	rop := &event{op: read, txn: t.id, seq: t.lSeq, key: key, absent: true}
	for _, e := range t.memory.gComHist.writes() {
		if e.key == key {
			rop.value, rop.absent = e.value, e.absent
		}
	}
	if !t.check(rop) {
		return "", false, false
	}
	return rop.value, !rop.absent, true
}

// Scan is Algorithm 1 for every key in s at once, absent ones too. The values
// include t's own writes. If ok is false, t has aborted.
func (t *Txn) Scan(s Span) (values map[string]string, ok bool) {
	values = map[string]string{}
	if !s.Has(s.Start) { // no keys, so no read
		return values, true
	}
	t.lSeq = t.memory.gSeqNum
	if !t.check(&event{op: scan, txn: t.id, seq: t.lSeq, span: s}) {
		return nil, false
	}
	for _, e := range slices.Concat(t.memory.gComHist.writes(), t.own) {
		switch {
		case e.op != write || !s.Has(e.key):
		case e.absent:
			delete(values, e.key)
		default:
			values[e.key] = e.value
		}
	}
	return values, true
}

// CanScan reports whether Scan would succeed, and changes nothing.
func (t *Txn) CanScan(s Span) bool {
	trial := *t
	trial.own = slices.Clone(t.own)
	_, ok := trial.Scan(s)
	return ok
}

// Write is Algorithm 2.
func (t *Txn) Write(key, value string) {
	t.own = append(t.own, &event{op: write, txn: t.id, seq: t.lSeq, key: key, value: value})
}

// Delete is a Write that leaves key absent.
func (t *Txn) Delete(key string) {
	t.own = append(t.own, &event{op: write, txn: t.id, seq: t.lSeq, key: key, absent: true})
}

// TryCommit is Algorithm 3. It reports whether t has committed.
func (t *Txn) TryCommit() bool {
	t.lSeq = t.memory.gSeqNum + 1
	if !t.check(&event{op: commit, txn: t.id, seq: t.lSeq}) {
		return false
	}
	t.memory.gComHist, t.memory.gSeqNum = t.lHist, t.lSeq
	return true
}

// check appends e to the local history and reports whether that is acyclic.
func (t *Txn) check(e *event) bool {
	t.own = append(t.own, e)
	t.lHist = merge(t.memory.gComHist, t.own)
	return !t.lHist.conflictGraph().cyclic()
}

// merge puts each of own's events before the first commit that it did not see.
func merge(global, own history) history {
	merged := make(history, 0, len(global)+len(own))
	for _, e := range global {
		for e.op == commit && len(own) > 0 && own[0].seq < e.seq {
			merged, own = append(merged, own[0]), own[1:]
		}
		merged = append(merged, e)
	}
	return append(merged, own...)
}

// writes returns the writes of h in the order in which they took effect.
func (h history) writes() history {
	var done history
	for i, c := range h {
		if c.op != commit {
			continue
		}
		for _, e := range h[:i] {
			if e.op == write && e.txn == c.txn {
				done = append(done, e)
			}
		}
	}
	return done
}
