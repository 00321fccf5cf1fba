package sequencer

import (
	"time"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// txnOverhead is the heap that a txn takes beside its part in the engine.
	txnOverhead = 384
	// heapPerKey is about what the engine takes for a key that is read or written.
	heapPerKey = 256
)

// txnList has every transaction, the orphans of closed sessions too.
type txnList struct {
	first, last *txn
	len         int
}

func (s *Sequencer) link(t *txn) {
	s.serial++
	t.serial, t.before = s.serial, s.txns.last
	if t.before == nil {
		s.txns.first = t
	} else {
		t.before.after = t
	}
	s.txns.last = t
	s.txns.len++
	t.session.party.txns++
	if s.sweep.running && s.sweep.next == nil {
		s.sweep.next = t
	}
}

func (s *Sequencer) unlink(t *txn) {
	if t.before == nil {
		s.txns.first = t.after
	} else {
		t.before.after = t.after
	}
	if t.after == nil {
		s.txns.last = t.before
	} else {
		t.after.before = t.before
	}
	if s.sweep.next == t {
		s.sweep.next = t.after
	}
	t.before, t.after = nil, nil
	s.txns.len--
	t.session.party.txns--
}

// sweep is one visit to every transaction. It ends those that are too old, and
// works out how far back the window, the history and storage's versions must
// reach. All three lag a sweep, which spares most reads a wait at storage.
type sweep struct {
	running bool
	next    *txn

	floor, horizon position
	oldest         time.Time

	// Only if it began when the room had run out: whom to end first, for a window
	// that is too long and for reads that are too many.
	byAge, byCost *btree.BTreeG[candidate]
}

type candidate struct {
	rank int64 // the lowest first
	txn  *txn
}

func newCandidates() *btree.BTreeG[candidate] {
	return btree.NewBTreeGOptions(func(a, b candidate) bool {
		return a.rank < b.rank || a.rank == b.rank && a.txn.serial < b.txn.serial
	}, btree.Options{NoLocks: true})
}

// Tick ends what has expired, and sets about letting go of what nothing needs any more.
func (s *Sequencer) Tick(now time.Time) {
	s.Advance(now)
	s.expirePins()
	s.turns.Tick(s.now)
	if !s.sweep.running {
		s.beginSweep()
	}
	s.Work()
}

func (s *Sequencer) beginSweep() {
	floor := s.sweptAt.upTo(s.log.durable)
	s.sweep = sweep{running: true, next: s.txns.first, floor: floor, horizon: floor}
	if s.windowOverfull() {
		s.sweep.byAge = newCandidates()
	}
	if s.readsOverfull() {
		s.sweep.byCost = newCandidates()
	}
}

func (s *Sequencer) sweepOn() {
	w := &s.sweep
	for w.next != nil && s.hasSteps() {
		t := w.next
		w.next = t.after
		s.visit(t)
	}
	if !w.running || w.next != nil {
		return
	}
	w.running, s.oldest = false, w.oldest
	if s.now.Sub(s.opened) >= fenceGrace {
		s.floor, s.horizon = max(s.floor, w.floor), max(s.horizon, w.horizon)
		s.collectTo, s.sweptAt = max(s.collectTo, s.sweptAt), s.collectable()
	}
}

func (s *Sequencer) visit(t *txn) {
	w := &s.sweep
	s.steps += visitSteps
	if s.now.After(t.deadline) && !t.awaitsTurn() {
		s.evict(t, s.tooOld())
		return
	}
	if w.byCost != nil {
		// A party's many small ones must not outlast the one of middling size of another.
		s.steps += keySteps
		w.byCost.Set(candidate{-int64(t.cost() + 64*t.session.party.txns), t})
	}
	if t.frozen || t.live != nil && t.scans {
		w.horizon = min(w.horizon, t.pin)
	}
	if t.live == nil {
		return
	}
	w.floor = min(w.floor, t.pin)
	if w.oldest.IsZero() || t.began.Before(w.oldest) {
		w.oldest = t.began
	}
	if w.byAge != nil {
		s.steps += keySteps
		w.byAge.Set(candidate{int64(t.start), t})
	}
	s.weigh(t)
}

// keepVersions has storage keep what t reads, even if the sweep has passed t.
func (s *Sequencer) keepVersions(t *txn) {
	t.scans, s.sweep.horizon = true, min(s.sweep.horizon, t.pin)
}

// collectable returns how far the window may go: never past an update that is not durable.
func (s *Sequencer) collectable() number {
	if s.log.decided == s.log.durable {
		return s.engine.Position()
	}
	return max(s.sweptAt, s.collectTo, s.log.durable.number())
}

func (t *txn) cost() int {
	if t == nil || t.live == nil {
		return 0
	}
	return t.live.Bytes()
}

// weigh notes whether t is the largest transaction.
func (s *Sequencer) weigh(t *txn) {
	if t.cost() > s.largest.cost() {
		s.largest = t
	}
}

func (s *Sequencer) windowOverfull() bool { return s.engine.Stats().Bytes > s.limits.WindowBytes }

func (s *Sequencer) readsOverfull() bool {
	return s.engine.Stats().LiveBytes+txnOverhead*s.txns.len-min(s.largest.cost(), s.limits.LoneBytes) > s.limits.LiveBytes
}

// checkRoomSoon has Work make room, if that is needed and can be done.
func (s *Sequencer) checkRoomSoon() {
	if s.readsOverfull() || s.windowOverfull() && (s.collecting || s.engine.Floor() < s.collectable()) {
		s.wakeAt(s.now)
	}
}

// reclaim collects the window, and ends the transactions that cost most until the rest fit.
func (s *Sequencer) reclaim() {
	for s.hasSteps() {
		if s.windowOverfull() {
			s.collectTo = s.collectable()
		}
		s.allow(pieceSteps - s.steps)
		s.engine.Collect(s.collectTo)
		_, done := s.engine.Allowed()
		s.allow(0)
		s.collecting = !done
		if s.engine.Floor() > s.fence.position.number() {
			s.fence.close()
		}
		switch {
		case s.readsOverfull():
			s.shed(s.sweep.byCost, "the leader ran out of memory for open transactions, and this one took the most")
		case done && s.windowOverfull() && s.engine.Floor() < s.collectTo:
			s.shed(s.sweep.byAge, "so much was committed while it was open that the leader ran out of memory, and this one was the oldest")
		case done:
			return
		}
		if s.sweep.running {
			s.wakeAt(s.now)
			return
		}
	}
}

// shed ends the first of the last sweep's candidates, or begins a sweep that finds some.
func (s *Sequencer) shed(candidates *btree.BTreeG[candidate], cause string) {
	if s.sweep.running {
		return
	}
	if candidates == nil || candidates.Len() == 0 {
		s.beginSweep()
		return
	}
	first, _ := candidates.PopMin()
	t := first.txn
	s.steps += keySteps
	if candidates == s.sweep.byAge && (t.live == nil || t.start != s.engine.Floor()) {
		return
	}
	if candidates == s.sweep.byCost && s.largest.cost() > 2*int(-first.rank) { // it has grown since
		t = s.largest
	}
	s.evict(t, refusal(wire.Code_CODE_TOO_OLD, "%s", cause))
	if next, ok := candidates.Min(); ok {
		s.weigh(next.txn)
	}
}

// evict ends t, unless it has ended. The request that it waits with gets reply.
func (s *Sequencer) evict(t *txn, reply *wire.Reply) {
	if t.before != nil || s.txns.first == t {
		s.steps += requestSteps + t.cost()/heapPerKey*keySteps
		t.failure = reply
		s.drop(t)
	}
}
