package coordinator

import (
	"fmt"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/fault"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// replicated is the state that every coordinator derives from the log. The
// messages and slice elements in it are never changed, only replaced, so a
// copy of it may be read without the lock, apart from outcomes.
type replicated struct {
	epoch, epochTerm uint64
	number           uint64 // of the epoch's last entry
	position         uint64 // of the last update
	horizon          uint64

	shards   *wire.ShardMap
	pins     []*wire.Pin
	backlog  backlog
	outcomes outcomes
}

// apply reports false if it dropped e. Raft may append an entry in a later
// term than it was decided in, or lose the one before it; in both cases the
// decisions in it rest on a history that is not the log's.
func (r *replicated) apply(e *wire.Entry, index, term uint64) bool {
	if e.Epoch == 0 {
		r.epoch, r.epochTerm, r.number = index, term, 0
		return true
	}
	if e.Epoch != r.epoch || term != r.epochTerm || e.Number != r.number+1 {
		return false
	}
	r.number = e.Number
	r.outcomes.expire(e.TimeMs)
	for _, c := range e.Commits {
		r.position = c.Seq
		r.backlog.add(c)
		r.outcomes.add(c, e.TimeMs)
	}
	r.horizon = max(r.horizon, e.Horizon)
	r.backlog.raiseFloor(e.Floor)
	if e.Trim != nil {
		r.backlog.trim(e.Trim)
	}
	if e.Map != nil {
		r.shards = e.Map.CloneVT() // or it would hold the whole entry in memory
	}
	if e.Pins != nil {
		r.pins = e.Pins.Pins
	}
	return true
}

// state is the Raft state machine.
type state struct {
	fail   func(error) // stops the node
	faults *fault.Injector

	mu sync.Mutex
	replicated
	broken   error // set once an entry could not be read; nothing is applied after it
	watchers map[link.Bell]struct{}
}

func newState(fail func(error)) *state {
	return &state{fail: fail, replicated: replicated{shards: new(wire.ShardMap)}, watchers: map[link.Bell]struct{}{}}
}

// applied is the result of an entry that took effect.
type applied struct{ index, term uint64 }

// Apply implements raft.FSM.
func (s *state) Apply(log *raft.Log) any {
	e, err := decodeEntry(log.Data)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && s.broken == nil {
		s.broken = fmt.Errorf("cannot read entry %d of the Raft log: %w", log.Index, err)
		s.fail(s.broken)
	}
	if s.broken != nil || !s.apply(e, log.Index, log.Term) {
		return nil
	}
	for bell := range s.watchers {
		bell.Ring()
	}
	return applied{log.Index, log.Term}
}

// view returns the current state without its outcomes.
func (s *state) view() replicated {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.replicated
	r.outcomes = outcomes{}
	return r
}

// watch rings bell after each entry, until stop is called.
func (s *state) watch(bell link.Bell) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watchers[bell] = struct{}{}
	bell.Ring()
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.watchers, bell)
	}
}

func (s *state) outcome(client, ticket, since uint64) outcome {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.outcomes.find(client, ticket, since)
}

func (s *state) clients() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.outcomes.byClient)
}
