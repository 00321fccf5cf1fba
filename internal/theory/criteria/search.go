package criteria

import (
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// set has a bit for each transaction of a view.
type set uint32

// need is a read, as a demand on the last writer of its key before its reader.
type need struct {
	reader, writers set
	sources         set // the writers of its value
}

// search extends a serial order one transaction at a time. All that matters of
// an order so far is who is in it and which reads it would satisfy next, so
// each such state is tried once.
type search struct {
	*checker
	view     view
	after    []set // each transaction's predecessors in real time
	needs    []need
	order    []int
	deadEnds map[state]bool
}

type state struct {
	placed set
	met    string // a 1 for each need that is met or past
}

func (c *checker) search(v view) Verdict {
	if len(v) > MaxSearchTxns {
		return Verdict{Answer: Undecided, Reason: fmt.Sprintf("it takes a search of %d transactions, and the limit is %d", len(v), MaxSearchTxns)}
	}
	s := search{checker: c, view: v, deadEnds: map[state]bool{}}
	var met []byte
	for i, t := range v {
		s.after = append(s.after, v.set(func(u *txn) bool { return u.precedes(t) }))
		for _, r := range t.reads {
			s.needs = append(s.needs, need{
				reader:  1 << i,
				writers: v.set(func(u *txn) bool { return u != t && u.committed && u.writes[r.key] != "" }),
				sources: v.set(func(u *txn) bool { return u != t && u.committed && u.writes[r.key] == r.value }),
			})
			met = append(met, bit(r.value == schedule.Initial))
		}
	}
	switch {
	case s.extend(state{0, string(met)}):
		return Verdict{Answer: Yes, Order: s.order}
	case !c.spend(0):
		return outOfSteps
	}
	return no("no order of %s both keeps real time and explains every read", precedence.Names(slices.Sorted(slices.Values(v.ids()))))
}

func (v view) set(has func(*txn) bool) (s set) {
	for i, t := range v {
		if has(t) {
			s |= 1 << i
		}
	}
	return s
}

func bit(b bool) byte {
	if b {
		return 1
	}
	return 0
}

func (s *search) extend(from state) bool {
	if len(s.order) == len(s.view) {
		return true
	}
	if s.deadEnds[from] {
		return false
	}
	for i, t := range s.view {
		if from.placed&(1<<i) != 0 || s.after[i]&^from.placed != 0 || !s.spend(2+len(s.needs)/16) {
			continue
		}
		next, ok := s.place(from, 1<<i)
		if !ok {
			continue
		}
		if s.order = append(s.order, t.id); s.extend(next) {
			return true
		}
		s.order = s.order[:len(s.order)-1]
		if !t.committed || len(t.writes) == 0 {
			break // it changes nothing, so waiting would not have helped
		}
	}
	s.deadEnds[from] = true
	return false
}

// place fails if a read of t is not met, or if t leaves another that never can be.
func (s *search) place(from state, t set) (state, bool) {
	placed, met := from.placed|t, []byte(from.met)
	for i, n := range s.needs {
		if n.writers&t != 0 && n.reader&placed == 0 {
			met[i] = bit(n.sources&t != 0)
		}
		if met[i] == 0 && (n.reader == t || n.sources&^placed == 0) {
			return state{}, false
		}
	}
	return state{placed, string(met)}, true
}
