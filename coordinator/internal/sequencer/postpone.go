package sequencer

import (
	"cmp"
	"slices"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// Bounds on postponed requests. They leave a client room for the requests of
// those who hold the turns.
const (
	maxPostponed = wire.MaxInFlight * 3 / 4 // of one client
	maxHeldBytes = 256 << 20
)

// awaitTurn reports whether r, a first read, must wait for its turn. A refusal
// is left in t.failure.
func (s *Sequencer) awaitTurn(t *txn, r *wire.Request) bool {
	if r.Turn == nil || !r.Begin || r.Op == wire.Op_OP_COMMIT || t.turn != nil || t.failure != nil || s.limits.MaxTurn <= 0 {
		return false
	}
	if t.failure = invalid(r.Turn.Check()); t.failure != nil {
		return false
	}
	if s.turns.Full() || t.session.postponed >= maxPostponed {
		t.failure = refusal(wire.Code_CODE_UNAVAILABLE, "too many transactions are waiting for their turns")
		return false
	}
	var granted bool
	if t.turn, granted = s.turns.Ask(t, t.session.client, r.Turn, s.now); !granted {
		s.postpone(t, r)
	}
	return !granted
}

// holdCommit reports whether r, which writes s.keys, must wait for a turn or for
// storage. A refusal is left in t.failure.
func (s *Sequencer) holdCommit(t *txn, r *wire.Request) bool {
	if s.stalled {
		s.postpone(t, r)
		s.awaitingStorage, s.awaitingBytes = append(s.awaitingStorage, t), s.awaitingBytes+len(r.Writes)+state.CommitOverhead
		return true
	}
	// A commit that comes again, as with the values to add to, goes on with its first wait.
	since := cmp.Or(t.heldSince, s.now)
	t.hold = s.turns.Hold(t, t.turn, s.keys, since, s.now)
	if t.hold == nil {
		return false
	}
	t.heldSince = since
	if s.postponedBytes > maxHeldBytes || t.session.postponed >= maxPostponed {
		t.failure = refusal(wire.Code_CODE_UNAVAILABLE, "too many commits are waiting for the turns of other transactions")
		return false
	}
	s.postpone(t, r)
	return true
}

func (s *Sequencer) postpone(t *txn, r *wire.Request) {
	t.postponed = r
	t.wait = s.waitOf(t)
	t.session.postponed++
	s.postponedBytes += len(r.Writes)
}

// takePostponed returns the request that t waits with, or nil.
func (s *Sequencer) takePostponed(t *txn) *wire.Request {
	r := t.postponed
	if r != nil {
		s.stats.waited(t.wait, s.now)
		t.postponed = nil
		t.session.postponed--
		s.postponedBytes -= len(r.Writes)
	}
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
func (s *Sequencer) resumeWaiting() {
	for t, ok := s.turns.Next(s.now); ok; t, ok = s.turns.Next(s.now) {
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

// Stall makes commits that write wait, or lets them go on. Reads are served
// meanwhile, and the time does not count against a turn, whose commit waits too.
func (s *Sequencer) Stall(stalled bool) {
	if stalled == s.stalled {
		return
	}
	if s.stalled = stalled; stalled {
		s.stalledAt = s.now
		return
	}
	s.turns.Discount(s.stalledAt, s.now)
	for _, t := range s.awaitingStorage {
		if r := s.takePostponed(t); r != nil {
			s.decide(t, r)
			s.resumeWaiting()
		}
	}
	s.awaitingStorage, s.awaitingBytes = nil, 0
}

// Accepts reports whether there is room for a batch. If not, the leader must stop
// reading c's stream until there is.
func (s *Sequencer) Accepts(c *Session, batch *wire.Requests) bool {
	return !c.Full() && (s.log.bytes+s.awaitingBytes <= maxPipelineBytes ||
		!slices.ContainsFunc(batch.Requests, func(r *wire.Request) bool { return len(r.Writes) > 0 || r.Resent }))
}

// Queues counts the turns and the commits that they hold.
func (s *Sequencer) Queues() *wire.Queues { return s.turns.Queues() }
