// Package state is the replicated state machine: what every coordinator derives
// from the log, and the formats of its entries and snapshots.
//
// Its invariants:
//
//   - The state is a function of the log alone. The only clocks are those that
//     the leader puts in the entries.
//   - An entry takes effect only in the term of its epoch, and straight after the
//     one before it.
//   - Nothing takes effect after an entry that cannot be read.
//   - Messages and slice elements are replaced, never changed, so a View stays
//     true without a lock.
package state

import (
	"fmt"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// View is the state after some entry.
type View struct {
	Epoch    uint64 // the log index of the entry that opened it
	Position uint64 // of the last update
	Horizon  uint64 // storage may drop versions that were overwritten by then

	Level   uint32 // see wire.FirstLevel
	ClockMs int64  // see Machine.Clock

	Shards   *wire.ShardMap
	Pins     []*wire.Pin
	Backlog  Backlog
	Changes  Changes
	Expiring Expiring

	skipped   skipped // by the last skip
	epochTerm uint64
	number    uint64    // of the epoch's last entry
	outcomes  outcomes  // changed in place, so left out of copies
	deadlines Deadlines // likewise
}

// apply reports false if it dropped e. Raft may append an entry in a later
// term than it was decided in, or lose the one before it; in both cases the
// decisions in it rest on a history that is not the log's.
func (r *View) apply(e *wire.Entry, index, term uint64, changesBytes int64) bool {
	if e.Epoch == 0 {
		r.Epoch, r.epochTerm, r.number = index, term, 0
		return true
	}
	if e.Epoch != r.Epoch || term != r.epochTerm || e.Number != r.number+1 {
		return false
	}
	r.number, r.Level, r.ClockMs = e.Number, max(r.Level, e.Level), max(r.ClockMs, e.ClockMs)
	nowMs, ownClock := e.TimeMs, r.Level >= wire.LevelOutcomeClock && e.ClockMs != 0
	if ownClock {
		nowMs = r.ClockMs
	}
	r.outcomes.expire(nowMs, ownClock, e.TicketBytes)
	for _, c := range e.Commits {
		r.Position = c.Seq
		r.Backlog.add(c)
		r.Changes.add(c.Seq, c.Writes, changesBytes)
		r.deadlines.apply(c, r.ClockMs)
		if c.Client != 0 || r.Level < wire.LevelModes { // nobody resends the leader's own
			r.outcomes.add(c, nowMs, r.Level >= wire.LevelTicketPositions)
		}
	}
	if lost := e.Map.GetAbandoned(); len(lost) > 0 && r.Level >= wire.LevelLostDeadlines {
		r.deadlines.clearSlots(wire.SlotsOf(lost).Without(wire.SlotsOf(r.Shards.GetAbandoned())))
	}
	r.Expiring = r.deadlines.summary()
	r.Horizon = max(r.Horizon, e.Horizon)
	r.Backlog.raiseFloor(e.Floor)
	if e.Trim != nil {
		r.Backlog.trim(e.Trim)
	}
	if e.Map != nil {
		r.Shards = e.Map.CloneVT() // or it would hold the whole entry in memory
	}
	if e.Pins != nil {
		r.Pins = e.Pins.Pins
	}
	r.skip(e.SkipTo)
	return true
}

// Machine holds the state. It is safe for all goroutines.
type Machine struct {
	fail         func(error)
	changesBytes int64

	mu        sync.Mutex
	now       View
	clockRead time.Time // when now.ClockMs was last set
	broken    error     // set once an entry could not be read
	watchers  map[*func()]struct{}
}

// New returns the state of an empty log. It keeps changesBytes of updates for
// watches, and calls fail at an unreadable entry.
func New(changesBytes int64, fail func(error)) *Machine {
	return &Machine{fail: fail, changesBytes: changesBytes, clockRead: time.Now(), now: View{Shards: new(wire.ShardMap)}, watchers: map[*func()]struct{}{}}
}

// Apply takes in an encoded entry, and reports whether it took effect.
func (m *Machine) Apply(index, term uint64, entry []byte) bool {
	e, err := decodeEntry(entry)
	m.mu.Lock()
	defer m.mu.Unlock()
	if err != nil && m.broken == nil {
		m.broken = fmt.Errorf("cannot read entry %d of the Raft log: %w", index, err)
		m.fail(m.broken)
	}
	if m.broken != nil || !m.now.apply(e, index, term, m.changesBytes) {
		return false
	}
	if e.ClockMs != 0 {
		m.clockRead = time.Now()
	}
	for wake := range m.watchers {
		(*wake)()
	}
	return true
}

// View returns the current state.
func (m *Machine) View() View {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.now
	r.outcomes, r.deadlines = outcomes{}, Deadlines{}
	return r
}

// Watch calls wake now and after each entry, until stop is called. wake must not block.
func (m *Machine) Watch(wake func()) (stop func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.watchers[&wake] = struct{}{}
	wake()
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.watchers, &wake)
	}
}

// Outcome tells the fate of a commit that was first sent after position since,
// and its position if that is known.
func (m *Machine) Outcome(client, ticket, since uint64) (Outcome, uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.now.outcomes.find(client, ticket, since)
}

// Clients counts the clients whose outcomes are remembered.
func (m *Machine) Clients() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.now.outcomes.byClient)
}

// Adopt changes the state outside the log, for the recovery of a last coordinator.
// A later position skips commits that only storage has. Those may have renewed or
// cleared any deadline, so all are dropped: a key must never expire early.
func (m *Machine) Adopt(shards *wire.ShardMap, position uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := &m.now
	if r.Shards = shards; position > r.Position {
		r.Position, r.outcomes.forgotten, r.Backlog = position, position, Backlog{Floor: position}
		r.Changes, r.deadlines, r.Expiring = Changes{Floor: position, Position: position}, Deadlines{}, Expiring{}
		r.Backlog.Rebase(&wire.Trim{Through: position})
	}
}
