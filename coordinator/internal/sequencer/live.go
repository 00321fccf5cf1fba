package sequencer

import (
	"errors"
	"math"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/fair"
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
	session       *Session
	id            uint64
	serial        uint64
	before, after *txn // in the txnList

	label    string
	live     *engine.Txn // nil until it starts, and after it has failed
	failure  *wire.Reply // the answer to its next request
	began    time.Time
	heard    time.Time // when its latest request came
	deadline time.Time
	start    number
	pin      position // no read of it is at an earlier durable position
	asOf     position // the last update before its start
	scans    bool     // or looks back, so storage must keep the versions at pin
	frozen   bool     // it has committed, and only reads from storage
	bytes    int

	// Of its latest request.
	admitted bool // to the log
	resumes  bool // the engine has begun on it, and ran out of steps

	postponed      *wire.Request // waits in queue or, if that is nil, for turn or hold
	postponedBytes int
	lastCall       time.Time // zero if it may wait for ever
	queue          *fair.Queue[*txn]
	place          *fair.Item[*txn]
	turn           *turns.Turn[*txn]
	hold           *turns.Hold[*txn]
	wait           *losses.Wait // whom it waits for, while a turn is the cause
	heldSince      time.Time    // when its commit was first held
	following      following    // the keys of its adds, while its client reads them
}

func (t *txn) awaitsTurn() bool { return t.queue == nil && t.postponed.GetTurn() != nil }

// enter returns the transaction of a request, with the history that it carries entered.
func (s *Sequencer) enter(w waiting) *txn {
	c, r := w.session, w.request
	s.steps += keySteps
	t := c.txns[r.Txn]
	if t != nil && t.postponed != nil { // its client has given up on that request
		s.forget(c, r.Txn)
		t = nil
	}
	if r.Begin || r.Start != nil {
		s.forget(c, r.Txn)
		age := time.Duration(min(r.AgeMs, math.MaxInt32)) * time.Millisecond // more could overflow, and make it immortal
		t = &txn{session: c, id: r.Txn, began: s.now.Add(-age), pin: s.log.durable}
		t.deadline = t.began.Add(s.limits.MaxTxnAge)
		c.txns[r.Txn] = t
		s.link(t)
		if r.Start != nil && r.Freeze {
			t.frozen, t.pin = true, position(r.Start.Stable)
			return t
		}
		if r.Start != nil {
			t.failure = s.resume(t, c.engineID(r.Txn), r.Start)
		}
	}
	if t == nil {
		return &txn{session: c, failure: s.tooOld()}
	}
	t.heard, t.admitted, t.resumes = w.arrived, false, false
	for _, read := range r.History {
		if t.failure == nil {
			t.failure = s.reenter(t, read)
		}
	}
	if t.failure != nil {
		s.abort(t)
	} else if len(r.History) > 0 {
		s.weigh(t)
	}
	return t
}

func (s *Sequencer) resume(t *txn, id engine.ID, start *wire.ReadSet) *wire.Reply {
	if s.now.After(t.deadline) {
		return s.tooOld()
	}
	stable := position(start.Stable)
	t.pin, t.scans = min(t.pin, stable), true
	t.start, t.asOf = number(start.Seq), min(stable, s.log.decided)
	if start.Epoch != s.epoch {
		t.start, t.asOf = s.fence.position.number(), s.fence.position
	}
	if t.start >= s.barrier.number() {
		t.live = s.engine.Resume(id, t.start)
	}
	switch {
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
	if read.Epoch != s.epoch { // see Carry
		return refusal(wire.Code_CODE_LEADER_CHANGED, "something that the transaction read may have been overwritten under the old leader")
	}
	if refused := s.checkFit(t, len(read.Keys)); refused != nil {
		return refused
	}
	s.steps += keySteps * (1 + len(read.Keys))
	at := number(read.Seq)
	if t.live == nil || at < t.start || at > s.engine.Position() {
		return invalid(errors.New("a read outside the transaction's lifetime"))
	}
	s.engine.ReadAt(t.live, at, read.Keys...)
	if read.Span != nil {
		s.engine.Scanned(t.live, engineSpan(read.Span), at)
	}
	return nil
}

func (s *Sequencer) tooOld() *wire.Reply {
	return refusal(wire.Code_CODE_TOO_OLD, "it passed the age limit of %v, or the leader ran out of memory for open transactions and this one cost the most", s.limits.MaxTxnAge)
}

// checkFit refuses to read so many keys more if t alone would then be too large.
func (s *Sequencer) checkFit(t *txn, keys int) *wire.Reply {
	if t.cost()+heapPerKey*keys-s.limits.LoneBytes <= s.limits.LiveBytes {
		return nil
	}
	return refusal(wire.Code_CODE_TOO_OLD, "the leader has no memory for so many reads in one transaction; read fewer keys, use a snapshot, or raise --memory")
}

func (s *Sequencer) forget(c *Session, id uint64) {
	if t := c.txns[id]; t != nil {
		s.drop(t)
	}
}

func (s *Sequencer) drop(t *txn) {
	s.abort(t)
	s.unlink(t)
	delete(t.session.txns, t.id)
}

func (s *Sequencer) abort(t *txn) {
	s.leaveQueues(t)
	t.frozen = false
	if t.live != nil {
		s.engine.Abort(t.live)
		t.live = nil
	}
}
