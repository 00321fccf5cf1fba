package trace

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"
	"time"
)

// CheckAborted returns how many transactions read something and did not commit,
// and an error for each whose reads lie on a cycle with commits that certainly
// came before its last read. Later commits do not count: they may doom it, but
// it had not seen them.
func CheckAborted(txns []*Txn) (checked int, errs []error) {
	h := commits{writers: writers(txns)}
	for _, t := range txns {
		if t.Outcome == Committed {
			h.byEnd = append(h.byEnd, t)
		}
	}
	slices.SortFunc(h.byEnd, func(a, b *Txn) int { return cmp.Compare(a.Ended, b.Ended) })
	for _, t := range txns {
		if t.Outcome == Committed || len(t.Reads) == 0 {
			continue
		}
		checked++
		if path := h.cycleThrough(t); path != nil {
			errs = append(errs, fmt.Errorf("%s read an impossible state: each of %s must come before the next", t.ID, strings.Join(append(path, t.ID), ", ")))
		}
	}
	return checked, errs
}

type commits struct {
	writers map[place][]*Txn
	byEnd   []*Txn
}

func (h commits) endedBefore(at time.Duration) int {
	return sort.Search(len(h.byEnd), func(i int) bool { return h.byEnd[i].Ended >= at })
}

// cycleThrough searches among the commits that ended while t read, and those that it read from.
func (h commits) cycleThrough(t *Txn) []string {
	left := slices.Clone(h.byEnd[h.endedBefore(t.Began):h.endedBefore(max(t.Began, t.LastRead))])
	for key, v := range t.Reads {
		if u := committed(h.writers[place{key, v.Number}]); u != nil {
			left = append(left, u)
		}
	}
	reader := &Txn{ID: t.ID, Began: t.Began, Reads: t.Reads} // its writes never happened
	var search func(u *Txn) []string
	search = func(u *Txn) []string {
		if u != reader && precedes(u, reader) {
			return []string{u.ID}
		}
		for key, v := range u.Reads {
			if next := committed(h.writers[place{key, v.Number + 1}]); next != nil && next.Ended < t.Began {
				return []string{u.ID, next.ID}
			}
		}
		for i, next := range left {
			if next != nil && next != u && precedes(u, next) {
				left[i] = nil
				if path := search(next); path != nil {
					return append([]string{u.ID}, path...)
				}
			}
		}
		return nil
	}
	return search(reader)
}

// precedes reports whether a must come before b in any serial order. Writers
// read first, so a write-write edge is a write-read edge too.
func precedes(a, b *Txn) bool {
	for key, written := range a.Writes {
		if read, ok := b.Reads[key]; ok && written.Number <= read.Number {
			return true
		}
	}
	for key, written := range b.Writes {
		if read, ok := a.Reads[key]; ok && read.Number < written.Number {
			return true
		}
	}
	return a.Outcome == Committed && a.Ended < b.Began
}
