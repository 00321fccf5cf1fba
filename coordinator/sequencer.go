package coordinator

import (
	"time"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// sequencer orders the reads and commits of one epoch against the engine. It
// has no I/O, clock or goroutine: the leader feeds it under one lock.
//
// A transaction passes through it like this:
//
//  1. Its first read waits in unconfirmed until a majority has vouched for
//     this leader after the read arrived. Then it starts.
//  2. Each read is checked, and answered with a position once the last write
//     of its keys is durable.
//  3. Its commit is checked and numbered. An update joins the open batch and
//     is answered when that is durable; later decisions do not wait for it.
//  4. An abort may rest on any decision so far, so it waits for all of them.
//
// If an entry fails, the epoch ends and everything here is thrown away. No
// answer that rested on the entry has left.
type sequencer struct {
	limits  limits
	epoch   uint64
	engine  *engine.Engine
	fence   fence
	log     pipeline
	outcome func(client, ticket, since uint64) outcome
	stats   *stats
	now     time.Time

	sessions    map[uint64]*session // by client
	orphans     []*txn              // of closed sessions, for their clients to resume
	unconfirmed []waiting
	confirm     link.Bell // rings when unconfirmed grows

	opened   time.Time
	floor    uint64 // the three positions that retain last worked out
	horizon  uint64
	settled  uint64
	snapshot snapshots

	shards  *wire.ShardMap
	blocked wire.Slots // that take no commits
	keys    [][]byte   // scratch
}

// waiting is a request that cannot be decided yet.
type waiting struct {
	session *session
	txn     *txn
	request *wire.Request
}

func newSequencer(from replicated, lim limits, outcome func(client, ticket, since uint64) outcome, counts *stats, now time.Time) *sequencer {
	s := &sequencer{
		limits: lim, epoch: from.epoch, outcome: outcome, stats: counts, now: now, opened: now,
		engine:   engine.New(from.position),
		fence:    fence{position: from.position, past: &from.backlog},
		log:      pipeline{decided: from.position, durable: from.position, bell: link.NewBell()},
		sessions: map[uint64]*session{},
		confirm:  link.NewBell(),
		floor:    from.backlog.floor,
		horizon:  from.horizon,
		snapshot: snapshots{pins: from.pins, lastSeen: map[uint64]time.Time{}},
	}
	s.route(from)
	return s
}

// route takes note of the shard map and of the slots that cannot take writes.
func (s *sequencer) route(from replicated) {
	s.blocked = wire.AllSlots().Without(from.shards.Covered()).Or(from.backlog.keep)
	if s.shards != from.shards {
		s.shards = from.shards
		for _, c := range s.sessions {
			c.bell.Ring()
		}
	}
}

func (s *sequencer) receive(c *session, batch *wire.Requests) {
	c.settled = max(c.settled, batch.Settled)
	for _, r := range batch.Requests {
		switch r.Op {
		case wire.Op_OP_ROLLBACK:
			s.forget(c, r.Txn)
		case wire.Op_OP_RELEASE:
			s.awaitConfirmation(waiting{c, nil, r}) // behind the request that opens it
		case wire.Op_OP_RESUME:
			s.enter(c, r)
		default:
			c.unanswered++
			s.admit(c, r)
		}
	}
}

// admit decides r now, or queues it behind what it has to wait for.
func (s *sequencer) admit(c *session, r *wire.Request) {
	switch {
	case r.Op == wire.Op_OP_SNAPSHOT, r.Op == wire.Op_OP_RELEASE_ALL:
		s.awaitConfirmation(waiting{c, nil, r})
	case r.Op == wire.Op_OP_COMMIT && r.Resent:
		// The first copy may be in the pipeline. Once a new entry is in the
		// log it is either among the outcomes or lost for good.
		b := s.log.open()
		b.resent = append(b.resent, waiting{c, nil, r})
		s.log.grow(b, r.SizeVT())
	case r.Op != wire.Op_OP_COMMIT && r.Begin:
		s.awaitConfirmation(waiting{c, s.enter(c, r), r})
	default:
		s.decide(c, s.enter(c, r), r)
	}
}

func (s *sequencer) awaitConfirmation(w waiting) {
	s.unconfirmed = append(s.unconfirmed, w)
	s.confirm.Ring()
}

// confirmed goes on with requests that arrived before a confirmation began.
func (s *sequencer) confirmed(requests []waiting) {
	for _, w := range requests {
		switch c, r := w.session, w.request; {
		case c.closed:
		case r.Op == wire.Op_OP_SNAPSHOT:
			s.pin(c, r)
		case r.Op == wire.Op_OP_RELEASE:
			s.release(c, r.Txn)
		case r.Op == wire.Op_OP_RELEASE_ALL:
			s.unpin(func(p *wire.Pin) bool { return p.Client == c.client })
			c.answer(r.Id, new(wire.Reply))
		case c.txns[r.Txn] != w.txn:
			c.answer(r.Id, refusal(wire.Code_CODE_UNAVAILABLE, "the request was withdrawn"))
		default:
			s.decide(c, w.txn, r)
		}
	}
}

// appended releases all that waited for the oldest batch.
func (s *sequencer) appended() {
	for _, w := range s.log.pop() {
		c, r := w.session, w.request
		if c.closed {
			continue
		}
		switch s.outcome(c.client, r.Ticket, r.Since) {
		case committed:
			c.answer(r.Id, new(wire.Reply))
		case unknown:
			c.answer(r.Id, refusal(wire.Code_CODE_UNKNOWN_OUTCOME, "the outage outlasted the %v for which outcomes are kept", outcomeAge))
		case notCommitted:
			s.decide(c, s.enter(c, r), r)
		}
	}
}
