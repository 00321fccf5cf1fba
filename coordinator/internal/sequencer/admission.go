package sequencer

import (
	"time"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer/fair"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// A decided commit must be logged, and the log is first in, first out for all. So
// the leader is fair before it decides, and what it cannot take yet waits here:
//
//   - in the queue, served in turn by bytes as the log and storage allow, among the
//     parties and within a tenant among its clients;
//   - beyond a party's share of the room, in its stream, which is not read on.
//
// A commit that waits is refused while its caller can still hear that.

const (
	// requestOverhead is the heap that a waiting request takes beside its bytes.
	requestOverhead = 600
	// leastShare of the room is every client's, as part of what a connection costs.
	leastShare = 8 << 10
)

// room is the bytes of requests that wait for the leader itself. Those that wait
// for a turn are not among them, since its end may lie behind them in a stream.
type room struct {
	bytes   int
	parties int // that have some
}

func (s *Sequencer) occupy(c *Session, bytes int) {
	p := c.party
	s.room.parties += min(p.waitingBytes+bytes, 1) - min(p.waitingBytes, 1)
	p.waitingSessions += min(c.waitingBytes+bytes, 1) - min(c.waitingBytes, 1)
	c.waitingBytes += bytes
	p.waitingBytes += bytes
	s.room.bytes += bytes
}

func heapOf(r *wire.Request) int { return requestOverhead + r.SizeVT() + 24*len(r.GetKeys()) }

// hasRoom lets one request of any size through while there is room at all, and
// always those of a party that keeps well within its share.
func (s *Sequencer) hasRoom(c *Session, r *wire.Request) bool {
	p, share := c.party, s.limits.QueueBytes/(s.room.parties+1)
	if s.room.bytes < s.limits.QueueBytes && p.waitingBytes < share && c.waitingBytes*p.waitingSessions < share {
		return true
	}
	bytes := heapOf(r)
	return p.waitingBytes+bytes <= share/8 || c.waitingBytes+bytes <= leastShare
}

// Accepts reports whether Receive would take the next request of a batch that
// arrived then. If not, the leader must stop reading c's stream until it would.
func (s *Sequencer) Accepts(c *Session, batch *wire.Requests, arrived time.Time) bool {
	if len(batch.Requests) == 0 {
		return true
	}
	r := batch.Requests[0]
	if r.Op == wire.Op_OP_ROLLBACK {
		return true
	}
	toRefuse := r.LeftMs > 0 && len(r.Writes) > 0 && r.Op == wire.Op_OP_COMMIT && !r.Resent && !s.now.Before(s.lastCall(arrived, r))
	return !s.Full(c) && (s.hasRoom(c, r) || toRefuse)
}

// lastCall returns until when r may wait. That leaves time for a few slow entries.
func (s *Sequencer) lastCall(arrived time.Time, r *wire.Request) time.Time {
	left := time.Duration(r.LeftMs) * time.Millisecond
	return arrived.Add(left - min(left/2, 4*s.log.appendTime(s.now)+100*time.Millisecond))
}

// inTime reports whether a commit decided now can be durable while its caller waits.
// An idle log is always worth the try.
func (s *Sequencer) inTime(t *txn, r *wire.Request) bool {
	left := time.Duration(r.LeftMs)*time.Millisecond - s.now.Sub(t.heard)
	return r.LeftMs == 0 || left > 0 && (len(s.log.queue) == 0 || left > s.log.appendTime(s.now))
}

func (s *Sequencer) tooLate() *wire.Reply {
	cause := "the leader has more commits than it can log"
	if s.brake.isOn() {
		cause = "commits come faster than storage can write them"
	}
	return refusal(wire.Code_CODE_UNAVAILABLE, "%s, and this one would not have been durable in time; send fewer, or allow more time", cause)
}

// awaitAdmission reports whether r, a commit that writes, must wait. A refusal is
// left in t.failure.
func (s *Sequencer) awaitAdmission(t *txn, r *wire.Request) bool {
	cost := len(r.Writes) + len(r.Modes) + state.CommitOverhead
	switch {
	case !s.inTime(t, r):
		t.failure = s.tooLate()
	case t.admitted:
	case s.queue.Len() == 0 && s.mayLog(cost):
		t.admitted = true
	case r.LeftMs > 0 && !s.now.Before(s.lastCall(t.heard, r)):
		t.failure = s.tooLate()
	default:
		s.enqueue(t, r, s.queue, &t.session.queued, cost, t.turn != nil)
		return true
	}
	return false
}

// enqueue postpones r in one of the fair queues. The wait is not the fault of a turn's holder.
func (s *Sequencer) enqueue(t *txn, r *wire.Request, q *fair.Queue[*txn], f *fair.Flow[*txn], cost int, urgent bool) {
	t.queue, t.place = q, q.Push(f, t, cost, urgent)
	s.postpone(t, r)
	s.turns.Prolong(t.turn)
}

func (s *Sequencer) admitQueued() {
	for item := s.queue.Next(); item != nil && s.mayLog(item.Cost) && s.hasSteps(); item = s.queue.Next() {
		s.queue.Charge(item)
		item.Value.admitted = true
		s.decide(item.Value, s.takePostponed(item.Value))
		s.resumeWaiting()
	}
}

// mayLog reports whether a commit of so many bytes may be decided now. If not, the
// end of an append or Work will ask again.
func (s *Sequencer) mayLog(bytes int) bool {
	if !s.log.takes(bytes) {
		return false
	}
	if s.windowOverfull() {
		s.checkRoomSoon()
		return false
	}
	s.brake.earn(s.now, s.queue.Len() > 0)
	wait := s.brake.wait(bytes)
	if wait > 0 {
		s.wakeAt(s.now.Add(wait))
	}
	return wait == 0
}

func byLastCall() *btree.BTreeG[*txn] {
	return btree.NewBTreeGOptions(func(a, b *txn) bool {
		return a.lastCall.Before(b.lastCall) || a.lastCall.Equal(b.lastCall) && a.serial < b.serial
	}, btree.Options{NoLocks: true})
}

// refuseLate refuses the commits that may wait no longer.
func (s *Sequencer) refuseLate() {
	for t, ok := s.timed.Min(); ok && s.hasSteps(); t, ok = s.timed.Min() {
		if t.lastCall.After(s.now) {
			s.wakeAt(t.lastCall)
			return
		}
		reply := s.tooLate()
		if t.queue == nil {
			reply = refusal(wire.Code_CODE_UNAVAILABLE, "the commit waited for the turn of another transaction until it would not have been durable in time")
		}
		s.steps += requestSteps
		s.conclude(t, s.takePostponed(t), reply, 0)
	}
}

// Underway returns the bytes of the requests that wait for the leader or for the log.
func (s *Sequencer) Underway() int {
	bytes := s.room.bytes
	for _, b := range s.log.queue {
		bytes += b.bytes
	}
	return bytes
}
