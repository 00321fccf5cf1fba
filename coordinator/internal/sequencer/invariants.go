package sequencer

import (
	"errors"
	"fmt"
)

// Invariants reports those that do not hold. It visits everything, so it is for
// tests and the simulation.
func (s *Sequencer) Invariants() error {
	var c checker
	s.checkPositions(&c)
	s.checkLog(&c)
	s.checkTxns(&c)
	s.checkSessions(&c)
	return errors.Join(c...)
}

type checker []error

func (c *checker) require(holds bool, rule string) {
	if !holds {
		*c = append(*c, fmt.Errorf("the sequencer broke the rule that %s", rule))
	}
}

func (s *Sequencer) checkPositions(c *checker) {
	c.require(s.log.durable <= s.log.decided && s.log.decided.number() <= s.engine.Position(), "an update is numbered, then decided, then durable")
	c.require(s.floor <= s.log.durable && s.horizon <= s.log.durable, "the history and storage's versions reach back to the durable position")
	c.require(s.barrier <= s.log.decided, "a barrier is an update")
	for _, p := range s.snapshot.pins {
		c.require(position(p.Position) <= s.log.decided, "a pin is at a decided position")
	}
}

func (s *Sequencer) checkLog(c *checker) {
	last, bytes, small := s.log.durable, 0, 0
	for i, b := range s.log.queue {
		for _, commit := range b.entry.Commits {
			c.require(position(commit.Seq) > last, "updates are logged in order")
			c.require(number(commit.Seq) > s.engine.Floor(), "the window has every update that is not durable")
			last = position(commit.Seq)
		}
		c.require(b.last == last, "a batch knows its last update")
		if i > 0 || s.log.takenAt.IsZero() {
			bytes, small = bytes+b.bytes, small+b.smallBytes
		}
	}
	c.require(last == s.log.decided, "every decided update is durable or in a batch")
	c.require(bytes == s.log.waitingBytes && small == s.log.smallBytes, "the log counts what waits for it")
}

func (s *Sequencer) checkTxns(c *checker) {
	var all, live, inSessions, queued, timed, held int
	for t := s.txns.first; t != nil; t = t.after {
		all++
		if !t.session.closed {
			inSessions++
			c.require(t.session.txns[t.id] == t, "a transaction is in its session")
		}
		if t.live != nil {
			live++
			c.require(s.engine.Floor() <= t.start && t.start <= s.engine.Position(), "the window reaches back to a live transaction's start")
			c.require(!t.frozen && t.failure == nil, "a transaction that has committed or failed is not in the engine")
		}
		if t.postponed == nil {
			c.require(t.queue == nil && t.lastCall.IsZero(), "only a request waits")
			continue
		}
		c.require(!t.session.closed, "no request of a closed stream is decided")
		if t.queue != nil {
			queued++
		} else {
			held += t.postponedBytes
			c.require(t.turn != nil || t.hold != nil, "a request waits for something")
		}
		if !t.lastCall.IsZero() {
			timed++
			c.require(!s.alarm.IsZero() && (!s.alarm.After(t.lastCall) || !s.alarm.After(s.now)), "a commit is refused in time")
		}
	}
	for _, session := range s.sessions {
		inSessions -= len(session.txns)
	}
	c.require(all == s.txns.len && inSessions == 0 && live == s.engine.Stats().Live, "the sweep visits every transaction")
	c.require(queued == s.queue.Len()+s.paused.Len() && timed == s.timed.Len() && held == s.heldBytes, "the queues have just the requests that wait")
	c.require(s.paused.Len()+len(s.confirmed)+len(s.resent) == 0 && !s.sweep.running || !s.alarm.IsZero(), "work that is left will be done")
}

func (s *Sequencer) checkSessions(c *checker) {
	var waiting, outbox int
	sums := map[*party]party{}
	for _, session := range s.sessions {
		waiting += session.waitingBytes
		sum := sums[session.party]
		sums[session.party] = party{sessions: sum.sessions + 1, snapshots: sum.snapshots + session.snapshots.Len()}
		size := 0
		for _, reply := range session.outbox {
			size += replyBytes(reply)
			c.require(position(max(reply.Stable, reply.Need)) <= s.log.durable, "no answer leaves before what it rests on is durable")
		}
		outbox += size
		c.require(size == session.unsent.ready && session.unanswered >= len(session.outbox), "a request gets one reply")
		c.require(session.waitingBytes >= 0 && (session.waitingBytes == 0 || s.room.parties > 0), "room is given back once")
	}
	for p, sum := range sums {
		c.require(p.sessions == sum.sessions && p.snapshots == sum.snapshots, "a party counts its sessions and their snapshots")
		c.require(min(p.unsent, p.heldBytes, p.txns, p.waitingSessions) >= 0, "a party's share is given back once")
	}
	c.require(waiting <= s.room.bytes && outbox == s.outboxes.ready, "the sessions' bytes add up")
}
