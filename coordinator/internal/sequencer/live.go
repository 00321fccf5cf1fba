package sequencer

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/losses"
	"github.com/sgtdb/sgt/coordinator/internal/sequencer/turns"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// resumeGrace is how long the window stays open for the transactions of a
	// closed stream, and fenceGrace for those of an earlier epoch.
	resumeGrace = 2 * time.Second
	fenceGrace  = 5 * time.Second
)

// txn is what the leader holds about a live transaction. It is soft state: the
// client can send all of it again.
type txn struct {
	session  *Session
	label    string
	live     *engine.Txn // nil until it starts, and after it has failed
	failure  *wire.Reply // the answer to its next request
	began    time.Time
	heard    time.Time // when its latest request came
	deadline time.Time
	start    uint64 // in the engine
	pin      uint64 // no read of it is at an earlier durable position
	asOf     uint64 // the last update before its start
	scans    bool   // or looks back, so storage must keep the versions at pin
	frozen   bool   // it has committed, and only reads from storage
	bytes    int

	postponed *wire.Request // waits for one of the next two, or for storage
	turn      *turns.Turn[*txn]
	hold      *turns.Hold[*txn]
	wait      *losses.Wait // whom it waits for, while a turn is the cause
	heldSince time.Time    // when its commit was first held
	following following    // the keys of its adds, while its client reads them
}

// enter returns the transaction of r, with the history that r carries entered.
func (s *Sequencer) enter(c *Session, r *wire.Request) *txn {
	t := c.txns[r.Txn]
	if t != nil && t.postponed != nil { // its client has given up on that request
		s.forget(c, r.Txn)
		t = nil
	}
	if r.Begin || r.Start != nil {
		s.forget(c, r.Txn)
		t = &txn{session: c, began: s.now.Add(-time.Duration(r.AgeMs) * time.Millisecond), pin: s.log.durable}
		t.deadline = t.began.Add(s.limits.MaxTxnAge)
		c.txns[r.Txn] = t
		if r.Start != nil && r.Freeze {
			t.frozen, t.pin = true, r.Start.Stable
			return t
		}
		if r.Start != nil {
			t.failure = s.resume(t, engine.ID{Client: c.client, N: r.Txn}, r.Start)
		}
	}
	if t == nil {
		return &txn{session: c, failure: s.tooOld()}
	}
	t.heard = s.now
	for _, read := range r.History {
		if t.failure == nil {
			t.failure = s.reenter(t, read)
		}
	}
	if t.failure != nil {
		s.abort(t)
	}
	return t
}

func (s *Sequencer) resume(t *txn, id engine.ID, start *wire.ReadSet) *wire.Reply {
	if s.now.After(t.deadline) {
		return s.tooOld()
	}
	t.pin, t.scans = min(t.pin, start.Stable), true
	if t.start, t.asOf = start.Seq, min(start.Stable, s.log.decided); start.Epoch != s.epoch {
		t.start, t.asOf = s.fence.position, s.fence.position
	}
	switch t.live = s.engine.Resume(id, t.start); {
	case t.live != nil:
		return nil
	case start.Epoch != s.epoch:
		return refusal(wire.Code_CODE_LEADER_CHANGED, "the transaction reached the new leader too late")
	}
	return refusal(wire.Code_CODE_TOO_OLD, "the client was cut off from the leader, and the window has moved on")
}

// reenter records a read that the engine has not seen.
func (s *Sequencer) reenter(t *txn, read *wire.ReadSet) *wire.Reply {
	if err := t.charge(read.Keys, read.Span); err != nil {
		return invalid(err)
	}
	position := read.Seq
	if read.Epoch != s.epoch {
		if !s.fence.admits(read) {
			return refusal(wire.Code_CODE_LEADER_CHANGED, "something that the transaction read may have been overwritten under the old leader")
		}
		position = s.fence.position
	}
	if t.live == nil || position < t.start || position > s.engine.Position() {
		return invalid(errors.New("a read outside the transaction's lifetime"))
	}
	s.engine.ReadAt(t.live, position, read.Keys...)
	if read.Span != nil {
		s.engine.Scanned(t.live, engineSpan(read.Span), position)
	}
	return nil
}

func (s *Sequencer) tooOld() *wire.Reply {
	return refusal(wire.Code_CODE_TOO_OLD, "it passed the age limit of %v, or held open a window that had reached its memory cap", s.limits.MaxTxnAge)
}

func (s *Sequencer) forget(c *Session, id uint64) {
	if t := c.txns[id]; t != nil {
		s.abort(t)
		delete(c.txns, id)
	}
}

func (s *Sequencer) abort(t *txn) {
	s.leaveQueues(t)
	t.frozen = false
	if t.live != nil {
		s.engine.Abort(t.live)
		t.live = nil
	}
}

// started yields the transactions that hold the window open.
func (s *Sequencer) started() iter.Seq[*txn] {
	return s.txns(func(t *txn) bool { return t.live != nil })
}

func (s *Sequencer) txns(wanted func(*txn) bool) iter.Seq[*txn] {
	return func(yield func(*txn) bool) {
		for _, c := range s.sessions {
			for _, t := range c.txns {
				if wanted(t) && !yield(t) {
					return
				}
			}
		}
		for _, t := range s.orphans {
			if wanted(t) && !yield(t) {
				return
			}
		}
	}
}

// Tick ends what has expired and lets go of what nothing needs any more.
func (s *Sequencer) Tick(now time.Time) {
	s.now = now
	for _, c := range s.sessions {
		for id, t := range c.txns {
			if awaitsTurn := t.postponed.GetTurn() != nil; now.After(t.deadline) && !awaitsTurn {
				t.failure = s.tooOld()
				s.forget(c, id)
			}
		}
	}
	s.orphans = slices.DeleteFunc(s.orphans, func(t *txn) bool {
		if now.After(t.deadline) {
			s.abort(t)
		}
		return t.live == nil && !t.frozen
	})
	s.expirePins()
	s.shedReads()
	if now.Sub(s.opened) >= fenceGrace || s.overfull() {
		s.retain()
	}
	if !s.stalled { // see Stall
		s.turns.Tick(now)
	}
	s.resumeWaiting()
}

// retain works out how far back the window, the history and storage's versions
// must reach. All three lag a tick, which spares most reads a wait at storage.
func (s *Sequencer) retain() {
	s.engine.Collect(s.settled)
	if s.overfull() {
		s.shed()
	}
	if s.engine.Floor() > s.fence.position {
		s.fence.close()
	}
	floor := min(s.settled, s.log.durable)
	horizon := floor
	for t := range s.txns(func(t *txn) bool { return t.live != nil || t.frozen }) {
		if !t.frozen {
			floor = min(floor, t.pin)
		}
		if t.scans || t.frozen {
			horizon = min(horizon, t.pin)
		}
	}
	s.floor, s.horizon = max(s.floor, floor), max(s.horizon, horizon)

	s.settled = s.log.durable
	if s.log.decided == s.log.durable {
		s.settled = s.engine.Position()
	}
}

func (s *Sequencer) overfull() bool { return s.engine.Stats().Bytes > s.limits.WindowBytes }

// shed ends the oldest transactions until the window fits.
func (s *Sequencer) shed() {
	collectable := max(s.settled, s.log.durable)
	s.engine.Collect(collectable)
	for _, t := range slices.SortedFunc(s.started(), func(a, b *txn) int { return cmp.Compare(a.start, b.start) }) {
		if s.overfull() && t.start < collectable {
			t.failure = s.tooOld()
			s.abort(t)
			s.engine.Collect(collectable)
		}
	}
}

// shedReads ends the largest transactions until the reads of the rest fit.
func (s *Sequencer) shedReads() {
	if s.engine.Stats().LiveBytes <= s.limits.LiveBytes {
		return
	}
	for _, t := range slices.SortedFunc(s.started(), func(a, b *txn) int { return cmp.Compare(b.bytes, a.bytes) }) {
		if s.engine.Stats().LiveBytes > s.limits.LiveBytes {
			t.failure = refusal(wire.Code_CODE_UNAVAILABLE, "the leader is out of memory for live transactions, and this was the largest")
			s.abort(t)
		}
	}
}
