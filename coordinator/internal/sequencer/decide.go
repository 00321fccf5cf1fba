package sequencer

import (
	"fmt"
	"strings"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

// decide puts r to the engine, and queues the answer behind what it rests on.
// If r must wait, it comes here again.
func (s *Sequencer) decide(t *txn, r *wire.Request) {
	if s.awaitTurn(t, r) {
		return
	}
	if t.failure == nil {
		t.failure = s.check(t, r)
	}
	if t.failure == nil && r.Op == wire.Op_OP_COMMIT && len(s.keys) > 0 {
		if s.holdCommit(t, r) || t.failure == nil && len(r.Modes) > 0 && !s.resolveAdds(t, r) {
			return
		}
	}
	reply, restsOn := t.failure, uint64(0)
	if reply == nil {
		if reply, restsOn = s.run(t, r); reply == nil {
			return
		}
	}
	s.conclude(t, r, reply, restsOn)
}

// conclude sends reply once restsOn is durable.
func (s *Sequencer) conclude(t *txn, r *wire.Request, reply *wire.Reply, restsOn uint64) {
	if reply.Code != wire.Code_CODE_OK {
		s.stats.refused(reply, r.Retries, s.now)
	}
	if reply.Code != wire.Code_CODE_OK || r.Op == wire.Op_OP_COMMIT {
		s.finish(t, r)
	}
	reply.Id = r.Id
	s.log.answerAfter(restsOn, t.session, reply)
}

// finish lets go of t, for which r was the last request.
func (s *Sequencer) finish(t *txn, r *wire.Request) {
	s.turns.End(t.turn, s.now)
	s.forget(t.session, r.Txn)
}

// run returns a reply and the position that must be durable before it leaves,
// or nil if it has seen to that itself.
func (s *Sequencer) run(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	if t.live == nil {
		t.live = s.engine.Begin(engine.ID{Client: t.session.client, N: r.Txn})
		t.start, t.pin, t.asOf = s.engine.Position(), s.log.durable, s.log.decided
	}
	if r.Label != t.label {
		t.label = strings.Clone(wire.CutLabel(r.Label)) // or it would hold the whole message
		t.live.SetLabel(t.label)
	}
	switch {
	case r.Op == wire.Op_OP_COMMIT:
		return s.commit(t, r)
	case r.Freeze && r.Begin:
		return s.freeze(t, r)
	}
	s.turns.Read(t.turn, r.Keys, r.Span, s.now)
	switch {
	case r.LookBack && t.asOf >= s.horizon:
		return s.lookBack(t, r)
	case r.Op == wire.Op_OP_SCAN:
		return s.scan(t, r)
	}
	return s.read(t, r)
}

func (s *Sequencer) read(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	if cycle := s.engine.Read(t.live, r.Keys...); cycle != nil {
		return s.conflict(t, cycle)
	}
	reply := &wire.Reply{Seq: s.engine.Position(), Stable: s.log.durable}
	return s.withValues(t, r, reply)
}

// withValues returns a nil reply if that must wait for a fetch.
func (s *Sequencer) withValues(t *txn, r *wire.Request, reply *wire.Reply) (*wire.Reply, uint64) {
	reply.Id = r.Id
	if missing := s.supply(t.session, reply, r.Keys); r.WantValues && s.awaitValues(t.session, reply, missing) {
		return nil, 0
	}
	return reply, reply.Stable
}

// lookBack reads or scans as of t's start. That is a state that existed, so all
// of a span may be shown; the part that was counts in t's next check.
func (s *Sequencer) lookBack(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	reply := &wire.Reply{Seq: t.start, Stable: t.asOf}
	if t.scans = true; r.Op == wire.Op_OP_SCAN {
		reply.Span, reply.Need = r.Span.CloneVT(), t.asOf
	} else {
		s.engine.ReadAt(t.live, t.start, r.Keys...)
	}
	if cycle := s.engine.Read(t.live); cycle != nil {
		return s.conflict(t, cycle)
	}
	return s.withValues(t, r, reply)
}

// freeze commits t, which has just started, as a read of everything. It needs no
// pin: like a scan, it keeps storage's versions for as long as it is live.
func (s *Sequencer) freeze(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	s.commitRead(t.live, nil)
	s.stats.committed(true, false, r.Retries)
	s.stats.labelled(t.label, r.Retries, s.now)
	t.live, t.frozen = nil, true
	return &wire.Reply{Frozen: true, Seq: t.start, Stable: t.asOf, Need: t.asOf}, t.asOf
}

// commitRead commits a transaction that has just started as a read of span. It
// has no edge that could close a cycle.
func (s *Sequencer) commitRead(t *engine.Txn, span *wire.Span) {
	s.engine.Scanned(t, engineSpan(span), s.engine.Position())
	s.engine.Commit(t)
}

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
		return s.conflict(t, cycle)
	}
	t.scans = true
	reply := &wire.Reply{Seq: s.engine.Position(), Span: &wire.Span{Start: []byte(safe.Start), End: []byte(safe.End)}}
	reply.Need = s.asUpdate(s.engine.LastWriteIn(safe))
	reply.Stable = max(reply.Need, s.log.durable)
	return reply, reply.Stable
}

// commit relies on check to have left the written keys in s.keys.
func (s *Sequencer) commit(t *txn, r *wire.Request) (*wire.Reply, uint64) {
	seq, cycle := s.engine.Commit(t.live, s.keys...)
	if cycle != nil {
		return s.conflict(t, cycle)
	}
	s.stats.committed(len(s.keys) == 0, t.live.Stale(), r.Retries)
	s.stats.labelled(t.label, r.Retries, s.now)
	if len(s.keys) == 0 {
		return new(wire.Reply), 0
	}
	s.log.add(&wire.Commit{Seq: seq, Writes: r.Writes, Modes: r.Modes, Client: t.session.client, Ticket: r.Ticket, Settled: t.session.settled})
	s.expiry.set += r.CountTTLs()
	s.cache.write(r.Writes, r.Modes)
	return &wire.Reply{Seq: seq}, seq
}

func engineSpan(s *wire.Span) engine.Span {
	return engine.Span{Start: string(s.GetStart()), End: string(s.GetEnd())}
}

// conflict returns an abort, which may rest on any decision so far.
func (s *Sequencer) conflict(t *txn, cycle engine.Cycle) (*wire.Reply, uint64) {
	reply := &wire.Reply{Code: wire.Code_CODE_CONFLICT, Turns: s.limits.MaxTurn > 0, RunMs: uint32(wire.Millis(t.heard.Sub(t.began)))}
	for _, e := range cycle {
		reply.Cycle = append(reply.Cycle, &wire.Edge{
			FromClient: e.From.Client, FromTxn: e.From.N, ToClient: e.To.Client, ToTxn: e.To.N,
			Kind: uint32(e.Kind), Key: []byte(e.Key), FromLabel: e.From.Label, ToLabel: e.To.Label,
		})
	}
	return reply, s.log.decided
}

func refusal(code wire.Code, format string, args ...any) *wire.Reply {
	return &wire.Reply{Code: code, Message: fmt.Sprintf(format, args...)}
}
