package sequencer

import (
	"fmt"
	"math"
	"strings"

	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

// decide puts r to the engine, and queues the answer behind what it rests on.
// If r must wait, it comes here again.
func (s *Sequencer) decide(t *txn, r *wire.Request) { s.decideWithin(t, r, briefSteps) }

// decideWithin lets the engine spend so many steps beside those for r's own keys.
func (s *Sequencer) decideWithin(t *txn, r *wire.Request, steps int) {
	s.steps += requestSteps
	updates := r.Op == wire.Op_OP_COMMIT && len(r.Writes) > 0
	if s.awaitTurn(t, r) || t.failure == nil && updates && s.awaitAdmission(t, r) {
		return
	}
	if t.failure == nil {
		t.failure = s.check(t, r)
		s.steps += keySteps * len(r.Keys)
	}
	if t.failure == nil && updates {
		s.steps += keySteps*len(s.keys) + len(r.Writes)/64
		if s.holdCommit(t, r) {
			return
		}
	}
	if t.failure != nil {
		s.conclude(t, r, t.failure, 0)
		return
	}
	s.allow(steps)
	s.run(t, r)
	s.allow(0)
	s.weigh(t)
}

// conclude sends reply once restsOn is durable.
func (s *Sequencer) conclude(t *txn, r *wire.Request, reply *wire.Reply, restsOn position) {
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

// run puts a checked request to the engine.
func (s *Sequencer) run(t *txn, r *wire.Request) {
	if r.Op == wire.Op_OP_COMMIT && len(r.Modes) > 0 && len(s.keys) > 0 {
		s.commitWithModes(t, r)
		return
	}
	isFirst := r.Begin && t.live == nil // a client may also say Begin after reads, which could close a cycle
	s.start(t, r)
	switch {
	case r.Op == wire.Op_OP_COMMIT:
		s.commit(t, r)
		return
	case r.Freeze && isFirst:
		s.freeze(t, r)
		return
	case r.AndCommit && isFirst && r.Op == wire.Op_OP_READ:
		s.readAndCommit(t, r)
		return
	}
	s.turns.Read(t.turn, r.Keys, r.Span, s.now)
	switch {
	case r.LookBack && t.asOf >= s.horizon:
		s.lookBack(t, r)
	case r.Op == wire.Op_OP_SCAN:
		s.scan(t, r)
	default:
		s.read(t, r)
	}
}

// start enters t in the engine, unless it is there, under r's label.
func (s *Sequencer) start(t *txn, r *wire.Request) {
	if t.live == nil {
		t.live = s.engine.Begin(t.session.engineID(r.Txn))
		t.start, t.pin, t.asOf = s.engine.Position(), s.log.durable, s.log.decided
	}
	if r.Label != t.label {
		t.label = strings.Clone(wire.CutLabel(r.Label)) // or it would hold the whole message
		t.live.SetLabel(t.session.engineLabel(t.label))
	}
}

func (s *Sequencer) read(t *txn, r *wire.Request) {
	if s.verdict(t, r, s.engine.Read(t.live, r.Keys...)) {
		s.answerWithValues(t, r, &wire.Reply{Seq: uint64(s.engine.Position()), Stable: uint64(s.log.durable)})
	}
}

// readAndCommit is all of t, which has just started. It has no edge that could
// close a cycle, but those who overwrite its keys must come after it.
func (s *Sequencer) readAndCommit(t *txn, r *wire.Request) {
	reply := &wire.Reply{Committed: true, Seq: uint64(s.engine.Position()), Stable: uint64(s.log.durable)}
	s.engine.Read(t.live, r.Keys...)
	s.engine.Commit(t.live)
	s.stats.committed(true, false, r.Retries)
	s.stats.labelled(t.label, r.Retries, s.now)
	s.finish(t, r)
	s.answerWithValues(t, r, reply)
}

// answerWithValues may leave the answer to a fetch.
func (s *Sequencer) answerWithValues(t *txn, r *wire.Request, reply *wire.Reply) {
	reply.Id = r.Id
	if missing := s.supply(t.session, reply, r.Keys); !r.WantValues || !s.awaitValues(t.session, reply, missing) {
		s.conclude(t, r, reply, position(reply.Stable))
	}
}

// lookBack reads or scans as of t's start. That is a state that existed, so all
// of a span may be shown; the part that was counts in t's next check.
func (s *Sequencer) lookBack(t *txn, r *wire.Request) {
	reply := &wire.Reply{Seq: uint64(t.start), Stable: uint64(t.asOf)}
	s.keepVersions(t)
	if r.Op == wire.Op_OP_SCAN {
		reply.Span, reply.Need = r.Span.CloneVT(), reply.Stable
	} else if !t.resumes {
		s.engine.ReadAt(t.live, t.start, r.Keys...)
	}
	if s.verdict(t, r, s.engine.Read(t.live)) {
		s.answerWithValues(t, r, reply)
	}
}

// freeze commits t, which has just started, as a read of all that it may read. It needs no
// pin: like a scan, it keeps storage's versions for as long as it is live.
func (s *Sequencer) freeze(t *txn, r *wire.Request) {
	s.commitRead(t.live, t.session.readable...)
	s.stats.committed(true, false, r.Retries)
	s.stats.labelled(t.label, r.Retries, s.now)
	t.live, t.frozen = nil, true
	s.conclude(t, r, &wire.Reply{Frozen: true, Seq: uint64(t.start), Stable: uint64(t.asOf), Need: uint64(t.asOf)}, t.asOf)
}

// commitRead commits a transaction that has just started as a read of spans. It
// has no edge that could close a cycle. It costs only what its spans do, and must not
// run out of steps, since nobody would go on with it.
func (s *Sequencer) commitRead(t *engine.Txn, spans ...*wire.Span) {
	s.allow(math.MaxInt32)
	defer s.allow(0)
	for _, span := range spans {
		s.engine.Scanned(t, engineSpan(span), s.engine.Position())
	}
	s.engine.Commit(t)
}

// commitWithModes leaves r's adds as they came, in case it is decided again.
func (s *Sequencer) commitWithModes(t *txn, r *wire.Request) {
	if t.live != nil && !s.verdict(t, r, s.engine.Read(t.live)) { // a failed add must not need more steps
		return
	}
	asked := r.Writes
	if s.resolveAdds(t, r) {
		s.start(t, r)
		s.commit(t, r)
	}
	r.Writes = asked
}

// commit relies on check to have left the written keys in s.keys.
func (s *Sequencer) commit(t *txn, r *wire.Request) {
	told := s.keys
	// Keys that the window has no room for would cost every open transaction its
	// life anyway. Then no later one needs them, and t does not unless it is stale.
	isBarrier := heapPerKey*len(told) > max(s.limits.WindowBytes, s.limits.LoneBytes)
	if isBarrier {
		if !s.verdict(t, r, s.engine.Read(t.live)) {
			return
		}
		if t.live.Stale() {
			s.conclude(t, r, refusal(wire.Code_CODE_TOO_OLD, "it has a stale read, and the leader has no memory to check so many writes against that"), 0)
			return
		}
		told = nil
	}
	seq, cycle := s.engine.Commit(t.live, told...)
	if !s.verdict(t, r, cycle) {
		return
	}
	s.stats.committed(len(s.keys) == 0, t.live.Stale(), r.Retries)
	s.stats.labelled(t.label, r.Retries, s.now)
	if len(s.keys) == 0 {
		s.conclude(t, r, new(wire.Reply), 0)
		return
	}
	if isBarrier {
		s.barrier, s.keys = position(seq), nil
	}
	s.brake.pay(s.log.add(&wire.Commit{Seq: seq, Writes: r.Writes, Modes: r.Modes, Client: t.session.client, Ticket: r.Ticket, Settled: t.session.settled}, s.now))
	s.expiry.set += r.CountTTLs()
	s.cache.write(seq, r.Writes, r.Modes)
	s.conclude(t, r, &wire.Reply{Seq: seq}, position(seq))
}

func engineSpan(s *wire.Span) engine.Span {
	return engine.Span{Start: string(s.GetStart()), End: string(s.GetEnd())}
}

func (s *Sequencer) conflict(t *txn, cycle engine.Cycle) *wire.Reply {
	reply := &wire.Reply{Code: wire.Code_CODE_CONFLICT, Turns: s.limits.MaxTurn > 0, RunMs: uint32(wire.Millis(t.heard.Sub(t.began)))}
	for _, e := range cycle {
		edge := &wire.Edge{FromClient: e.From.Client, FromTxn: e.From.N, ToClient: e.To.Client, ToTxn: e.To.N, Kind: uint32(e.Kind), Key: []byte(e.Key)}
		edge.FromTenant, edge.FromLabel = tenantAndLabel(e.From)
		edge.ToTenant, edge.ToLabel = tenantAndLabel(e.To)
		reply.Cycle = append(reply.Cycle, edge)
	}
	return reply
}

func refusal(code wire.Code, format string, args ...any) *wire.Reply {
	return &wire.Reply{Code: code, Message: fmt.Sprintf(format, args...)}
}
