package coordinator

import (
	"fmt"
	"time"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/planted"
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

func (s *sequencer) decide(c *session, t *txn, r *wire.Request) {
	reply, restsOn := t.failure, uint64(0)
	if reply == nil {
		reply = s.check(c, t, r)
	}
	if reply == nil {
		if t.live == nil {
			t.live = s.engine.Begin(engine.ID{Client: c.client, N: r.Txn})
			t.start, t.pin = s.engine.Position(), s.log.durable
		}
		switch r.Op {
		case wire.Op_OP_READ:
			reply, restsOn = s.read(t, r)
		case wire.Op_OP_SCAN:
			reply, restsOn = s.scan(t, r)
		default:
			reply, restsOn = s.commit(c, t, r)
		}
	}
	if reply.Code != wire.Code_CODE_OK {
		s.stats.aborted(reply, s.now)
	}
	if reply.Code != wire.Code_CODE_OK || r.Op == wire.Op_OP_COMMIT {
		s.forget(c, r.Txn)
	}
	reply.Id = r.Id
	s.log.answerAfter(restsOn, c, reply)
}

// read, scan and commit return a reply and the position that must be durable
// before it leaves.
func (s *sequencer) read(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	if cycle := s.engine.Read(t.live, r.Keys...); cycle != nil {
		return conflict(cycle), s.log.decided
	}
	reply := &wire.Reply{Seq: s.engine.Position(), Stable: s.log.durable}
	for _, key := range r.Keys {
		last := s.asUpdate(s.engine.LastWrite(key))
		reply.Stable = max(reply.Stable, last)
		if value, ok := s.log.fresh(key, last); ok && len(reply.Fresh)+len(key)+len(value.Value) <= maxFreshBytes {
			reply.Fresh = wire.AppendRecord(reply.Fresh, value)
		} else {
			reply.Need = max(reply.Need, last)
		}
	}
	return reply, reply.Stable
}

// maxFreshBytes bounds the values that the leader itself puts in a reply.
const maxFreshBytes = 4 << 10

// asUpdate turns a bound on a last write into a position that storage will
// reach. The engine's numbers may end in read-only commits, which are not
// logged; but the engine never collects an update that is not yet durable.
func (s *sequencer) asUpdate(position uint64) uint64 {
	if position <= s.engine.Floor() {
		return min(position, s.log.durable)
	}
	return min(position, s.log.decided)
}

func (s *sequencer) scan(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	safe, cycle := s.engine.Scan(t.live, engineSpan(r.Span), r.Reverse)
	if cycle != nil {
		return conflict(cycle), s.log.decided
	}
	t.scans = true
	reply := &wire.Reply{Seq: s.engine.Position(), Span: &wire.Span{Start: []byte(safe.Start), End: []byte(safe.End)}}
	reply.Need = s.asUpdate(s.engine.LastWriteIn(safe))
	reply.Stable = max(reply.Need, s.log.durable)
	return reply, reply.Stable
}

// commit relies on check to have left the written keys in s.keys.
func (s *sequencer) commit(c *session, t *txn, r *wire.Request) (*wire.Reply, uint64) {
	seq, cycle := s.engine.Commit(t.live, s.keys...)
	if cycle != nil {
		return conflict(cycle), s.log.decided
	}
	s.stats.committed(len(s.keys) == 0, t.live.Stale())
	if len(s.keys) == 0 {
		return new(wire.Reply), 0
	}
	s.log.add(&wire.Commit{Seq: seq, Writes: r.Writes, Client: c.client, Ticket: r.Ticket, Settled: c.settled})
	if planted.AckBeforeAppend.On() {
		seq = 0
	}
	return new(wire.Reply), seq
}

func engineSpan(s *wire.Span) engine.Span {
	return engine.Span{Start: string(s.GetStart()), End: string(s.GetEnd())}
}

func conflict(cycle engine.Cycle) *wire.Reply {
	reply := &wire.Reply{Code: wire.Code_CODE_CONFLICT}
	for _, e := range cycle {
		reply.Cycle = append(reply.Cycle, &wire.Edge{
			FromClient: e.From.Client, FromTxn: e.From.N, ToClient: e.To.Client, ToTxn: e.To.N,
			Kind: uint32(e.Kind), Key: []byte(e.Key),
		})
	}
	return reply
}

func refusal(code wire.Code, format string, args ...any) *wire.Reply {
	return &wire.Reply{Code: code, Message: fmt.Sprintf(format, args...)}
}
