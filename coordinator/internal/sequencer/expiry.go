package sequencer

import (
	"bytes"
	"maps"
	"slices"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/engine"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// One commit deletes about expiredKeys, so that others' commits go on beside it.
	// To keep up, it takes as many more as have been given a deadline since the last.
	expiredKeys     = 512
	maxExpiredBytes = 2 * entryBytes
	// maxSkippedKeys bounds one search past due keys that must wait.
	maxSkippedKeys = 16 << 10

	// clockEveryMs is how often an idle leader logs the clock while any key expires.
	// A restart of all coordinators loses the time since.
	clockEveryMs = 500

	ttlPageBytes = 64 << 10

	expiryLabel = "expiry"
)

// expiry is what one round of Expire leaves for the next.
type expiry struct {
	bytes   int            // of all deadlines
	set     int            // deadlines since
	clockMs int64          // the cluster's
	cursor  state.Deadline // where a search has stopped, behind keys that must wait

	// Due keys that turns read wait together as a held commit. So they abort no
	// turn, and one turn after another cannot keep them for ever.
	held   []state.Deadline
	waiter *txn
}

// Expire commits the deletion of some keys that are due, and reports whether more
// may be. No entry may be in flight, so now has all that is not in the queue.
func (s *Sequencer) Expire(now state.View, clockMs int64) (more bool) {
	budget := expiredKeys + s.expiry.set
	s.expiry.bytes, s.expiry.set, s.expiry.clockMs = now.Expiring.Bytes, 0, clockMs
	if now.Expiring.Keys == 0 {
		return false
	}
	if clockMs-now.ClockMs >= clockEveryMs {
		s.log.open()
	}
	if now.Expiring.FirstMs > clockMs || s.storageIsBehind() {
		return false
	}
	free, claimed, more := s.dueKeys(budget)
	s.deleteDue(free)
	s.holdExpiry(claimed)
	return more
}

// resumeExpiry ends the wait of the held keys. Those that have come due since go
// with them, before the next turn claims them.
func (s *Sequencer) resumeExpiry() {
	free, _, _ := s.dueKeys(expiredKeys)
	s.deleteDue(append(free, s.expiry.held...))
	s.expiry.held, s.expiry.waiter = nil, nil
}

// dueKeys returns keys that are due: those that no running turn reads, and some of the others.
func (s *Sequencer) dueKeys(budget int) (free, claimed []state.Deadline, more bool) {
	freeBytes, claimedBytes, skipped := 0, 0, 0
	for d := range s.state.Timetable().Due(s.expiry.cursor, s.expiry.clockMs) {
		key := []byte(d.Key)
		switch {
		case s.blocked.Has(wire.SlotOf(key)):
			skipped++
		case !s.turns.Reads(key):
			free, freeBytes = append(free, d), freeBytes+len(key)
		case claimedBytes < maxExpiredBytes:
			claimed, claimedBytes, skipped = append(claimed, d), claimedBytes+len(key), skipped+1
		default:
			skipped++
		}
		if skipped == maxSkippedKeys {
			s.expiry.cursor = d
			return free, claimed, false
		}
		if len(free) == budget || freeBytes >= maxExpiredBytes {
			return free, claimed, true
		}
	}
	s.expiry.cursor = state.Deadline{}
	return free, claimed, false
}

// holdExpiry has keys that turns read wait for those turns, unless others wait already.
func (s *Sequencer) holdExpiry(claimed []state.Deadline) {
	if len(claimed) == 0 || s.expiry.waiter != nil {
		return
	}
	keys := make([][]byte, len(claimed))
	for i, d := range claimed {
		keys[i] = []byte(d.Key)
	}
	slices.SortFunc(keys, bytes.Compare)
	s.expiry.held, s.expiry.waiter = claimed, &txn{label: expiryLabel}
	s.turns.Hold(s.expiry.waiter, nil, keys, s.now, s.now)
}

// deleteDue deletes the keys that still have these deadlines, as far as is decided.
// An entry in flight does no harm, since it is in the queue until the state has it.
func (s *Sequencer) deleteDue(deadlines []state.Deadline) {
	due, known := map[string]struct{}{}, s.state.Timetable()
	for _, d := range deadlines {
		if known.Stands(d) && !s.blocked.Has(wire.SlotOf([]byte(d.Key))) {
			due[d.Key] = struct{}{}
		}
	}
	if len(due) == 0 {
		return
	}
	for _, b := range s.log.queue {
		for _, c := range b.entry.Commits {
			for w, mode := range wire.Writes(c.Writes, c.Modes) {
				if mode != wire.Adding {
					delete(due, string(w.Key))
				}
			}
		}
	}
	if len(due) > 0 {
		s.commitDeletes(slices.Sorted(maps.Keys(due)))
	}
}

// commitDeletes is a transaction without reads, so it cannot be on a cycle yet.
func (s *Sequencer) commitDeletes(sorted []string) {
	var writes []byte
	keys := make([][]byte, len(sorted))
	for i, key := range sorted {
		keys[i] = []byte(key)
		writes = wire.AppendRecord(writes, wire.Record{Key: keys[i], Deleted: true})
	}
	t := s.engine.Begin(engine.ID{N: uint64(s.engine.Position()) + 1})
	t.SetLabel(expiryLabel)
	seq, _ := s.engine.Commit(t, keys...)
	s.brake.pay(s.log.add(&wire.Commit{Seq: seq, Writes: writes}, s.now))
	s.cache.write(seq, writes, nil)
}

// checkDeadlines refuses a commit that needs room for a deadline when there is none.
func (s *Sequencer) checkDeadlines(r *wire.Request) *wire.Reply {
	if s.expiry.bytes < s.limits.ExpiryBytes {
		return nil
	}
	known := s.state.Timetable()
	for w, mode := range wire.Writes(r.Writes, r.Modes) {
		if mode.TTLMillis() > 0 && !known.Has(w.Key) {
			return refusal(wire.Code_CODE_NO_SPACE, "the keys that expire fill the coordinators' %d MiB for them; delete some, or wait until some have expired", s.limits.ExpiryBytes>>20)
		}
	}
	return nil
}

// keepTimetable answers a request for a snapshot with its times to live. The
// snapshot's entry must be the last that was applied.
func (s *Sequencer) keepTimetable(c *Session, r *wire.Request) {
	reply := &wire.Reply{Stable: uint64(s.log.durable), Need: uint64(s.log.durable), MoreTtls: new(wire.Span)}
	if r.Span != nil {
		reply.MoreTtls = r.Span.CloneVT()
	}
	// Another position means that a new leader's entries have come in.
	if table := s.state.Timetable(); position(table.Position) == s.log.durable && s.pinned(c, r.Txn) {
		c.timetables[r.Txn] = table
	}
	c.answer(r.Id, reply)
}

// ttlPage gives the times to live of the first keys in r's span.
func (c *Session) ttlPage(r *wire.Request) *wire.Reply {
	table := c.timetables[r.Txn]
	if table == nil {
		return refusal(wire.Code_CODE_LEADER_CHANGED, "the snapshot's times to live were lost with the connection")
	}
	reply := new(wire.Reply)
	for d := range table.In(r.Span) {
		if len(reply.Ttls) >= ttlPageBytes {
			reply.MoreTtls = &wire.Span{Start: []byte(d.Key), End: slices.Clone(r.Span.GetEnd())}
			return reply
		}
		reply.Ttls = wire.AppendMillis(reply.Ttls, d.Key, max(d.Ms-table.ClockMs, 1))
	}
	delete(c.timetables, r.Txn)
	return reply
}
