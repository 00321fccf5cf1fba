package sequencer

import (
	"fmt"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/chaos/planted"
	"github.com/sgtdb/sgt/internal/wire"
)

// decide puts r to the engine, and queues the answer behind what it rests on.
func (s *Sequencer) decide(c *Session, t *txn, r *wire.Request) {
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
func (s *Sequencer) read(t *txn, r *wire.Request) (*wire.Reply, uint64) {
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
func (s *Sequencer) asUpdate(position uint64) uint64 {
	if position <= s.engine.Floor() {
		return min(position, s.log.durable)
	}
	return min(position, s.log.decided)
}

func (s *Sequencer) scan(t *txn, r *wire.Request) (*wire.Reply, uint64) {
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
func (s *Sequencer) commit(c *Session, t *txn, r *wire.Request) (*wire.Reply, uint64) {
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
