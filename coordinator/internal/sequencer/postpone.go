package sequencer

import (
	"cmp"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Bounds on one client's requests that wait for turns. They leave it room for the
// requests of those who hold the turns, and keep it from filling the log at once.
const (
	maxPostponed = wire.MaxInFlight * 3 / 4
	maxHeldBytes = wire.MaxTxnBytes
)

// fewHeldBytes of a party may wait whatever the others hold. A commit that is
// refused keeps no place, so one turn after another could starve it.
const fewHeldBytes = 16 << 10

func (s *Sequencer) tooManyHeld(c *Session, r *wire.Request) bool {
	return c.postponed >= maxPostponed || c.party.heldBytes > min(maxHeldBytes, s.limits.HeldBytes/2) ||
		s.heldBytes > s.limits.HeldBytes && c.party.heldBytes+heapOf(r) > fewHeldBytes
}

// awaitTurn reports whether r, a first read, must wait for its turn. A refusal
// is left in t.failure.
func (s *Sequencer) awaitTurn(t *txn, r *wire.Request) bool {
	if r.Turn == nil || !r.Begin || r.Op == wire.Op_OP_COMMIT || t.turn != nil || t.failure != nil || s.limits.MaxTurn <= 0 {
		return false
	}
	if t.failure = invalid(r.Turn.Check()); t.failure != nil {
		return false
	}
	if s.turns.Full(t.session.party.id) || t.session.postponed >= maxPostponed {
		t.failure = refusal(wire.Code_CODE_UNAVAILABLE, "too many transactions are waiting for their turns")
		return false
	}
	var granted bool
	if t.turn, granted = s.turns.Ask(t, t.session.party.id, r.Turn, t.session.readable, s.now); !granted {
		s.postpone(t, r)
	}
	return !granted
}

// holdCommit reports whether r, which writes s.keys, must wait for a turn. A refusal
// is left in t.failure.
func (s *Sequencer) holdCommit(t *txn, r *wire.Request) bool {
	// A commit that comes again, as with the values to add to, goes on with its first wait.
	since := cmp.Or(t.heldSince, s.now)
	t.hold = s.turns.Hold(t, t.turn, s.keys, since, s.now)
	if t.hold == nil {
		return false
	}
	t.heldSince = since
	if s.tooManyHeld(t.session, r) {
		t.failure = refusal(wire.Code_CODE_UNAVAILABLE, "too many commits are waiting for the turns of other transactions")
		return false
	}
	s.postpone(t, r)
	return true
}

// postpone has t wait with r: in t.queue or, if that is nil, for a turn.
func (s *Sequencer) postpone(t *txn, r *wire.Request) {
	t.postponed, t.postponedBytes = r, heapOf(r)
	if t.queue == nil && t.postponedBytes < wire.BatchBytes/4 {
		t.postponed = r.CloneVT() // or it would hold its whole message, for seconds
	}
	s.countPostponed(t, 1)
	if t.queue == nil {
		t.wait = s.waitOf(t)
	}
	if r.LeftMs > 0 && len(r.Writes) > 0 {
		t.lastCall = s.lastCall(t.heard, r)
		s.timed.Set(t)
		s.wakeAt(t.lastCall)
	}
}

func (s *Sequencer) countPostponed(t *txn, sign int) {
	c, bytes := t.session, sign*t.postponedBytes
	if t.queue != nil {
		s.occupy(c, bytes)
	} else {
		c.postponed, c.party.heldBytes, s.heldBytes = c.postponed+sign, c.party.heldBytes+bytes, s.heldBytes+bytes
		c.heldWrites += sign * len(t.postponed.Writes)
		if c.mustHearOfHeld() {
			c.wake()
		}
	}
}

// takePostponed returns the request that t waits with, or nil.
func (s *Sequencer) takePostponed(t *txn) *wire.Request {
	r := t.postponed
	if r == nil {
		return nil
	}
	s.stats.waited(t.wait, s.now)
	s.countPostponed(t, -1)
	if t.queue != nil {
		t.queue.Remove(t.place)
	}
	if !t.lastCall.IsZero() {
		s.timed.Delete(t)
	}
	t.postponed, t.wait, t.queue, t.place, t.lastCall = nil, nil, nil, nil, time.Time{}
	return r
}

// leaveQueues gives up t's turn, and refuses the request that it waits with.
func (s *Sequencer) leaveQueues(t *txn) {
	s.turns.End(t.turn, s.now)
	s.turns.Drop(t.hold, s.now)
	t.following.end()
	if r := s.takePostponed(t); r != nil {
		t.session.answer(r.Id, cmp.Or(t.failure, withdrawn()))
	}
}

func withdrawn() *wire.Reply { return refusal(wire.Code_CODE_UNAVAILABLE, "the request was withdrawn") }

// resumeWaiting decides the requests for which the way has become free.
// They have been admitted before, so only a log that is far too long stops them.
func (s *Sequencer) resumeWaiting() {
	for s.turns.HasDue() && s.log.waitingBytes < 4*s.limits.EntryBytes && s.hasSteps() {
		t, ok := s.turns.Next(s.now)
		s.steps += keySteps
		if !ok {
			continue
		}
		if t == s.expiry.waiter {
			s.resumeExpiry()
			continue
		}
		if t.live == nil { // the wait for a turn is no part of its age
			t.began, t.deadline = s.now, s.now.Add(s.limits.MaxTxnAge)
		}
		s.decide(t, s.takePostponed(t))
	}
}

// Queues counts the turns and the commits that they hold.
func (s *Sequencer) Queues() *wire.Queues { return s.turns.Queues() }
