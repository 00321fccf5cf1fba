package criteria

import (
	"maps"
	"slices"

	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// naive is the paper's definitions, word for word, on well-formed histories of
// reads and writes. It tries every order, every subset and every value.
type naive schedule.History

func (h naive) txns() (txns []int) {
	for _, e := range h {
		if !slices.Contains(txns, e.Txn) {
			txns = append(txns, e.Txn)
		}
	}
	return txns
}

func (h naive) where(keep func(schedule.Event) bool) naive {
	return slices.DeleteFunc(slices.Clone(h), func(e schedule.Event) bool { return !keep(e) })
}

func (h naive) of(txns ...int) naive {
	return h.where(func(e schedule.Event) bool { return slices.Contains(txns, e.Txn) })
}

func isRead(e schedule.Event) bool   { return e.Kind == schedule.Read && !e.Refused }
func isCommit(e schedule.Event) bool { return e.Kind == schedule.Commit && !e.Refused }

func (h naive) committed() []int { return h.where(isCommit).txns() }

func (h naive) wrote(txn int, key string) (value string) {
	for _, e := range h {
		if e.Txn == txn && e.Kind == schedule.Write && e.Key == key {
			value = e.Value
		}
	}
	return value
}

// committedValues returns those of the key read at a place, from T0's on, with their writers.
func (h naive) committedValues(at int) (values []string, writers []int) {
	values, writers = []string{"0"}, []int{-1}
	for _, e := range h[:at] {
		if isCommit(e) && h.wrote(e.Txn, h[at].Key) != "" {
			values, writers = append(values, h.wrote(e.Txn, h[at].Key)), append(writers, e.Txn)
		}
	}
	return values, writers
}

func (h naive) everyRead(ok func(value string, committed []string) bool) bool {
	for at, e := range h {
		if isRead(e) {
			if values, _ := h.committedValues(at); !ok(e.Value, values) {
				return false
			}
		}
	}
	return true
}

func (h naive) valid() bool {
	return h.everyRead(func(v string, committed []string) bool { return slices.Contains(committed, v) })
}

func (h naive) legal() bool {
	return h.everyRead(func(v string, committed []string) bool { return v == committed[len(committed)-1] })
}

func (h naive) orders(withConflicts bool) map[[2]int]bool {
	pairs := map[[2]int]bool{}
	for i, a := range h {
		for j := i + 1; j < len(h); j++ {
			b := h[j]
			realTime := a.Ends() && !slices.ContainsFunc(h[:j], func(e schedule.Event) bool { return e.Txn == b.Txn })
			ww := isCommit(a) && isCommit(b) && slices.ContainsFunc(h, func(e schedule.Event) bool { return h.wrote(a.Txn, e.Key) != "" && h.wrote(b.Txn, e.Key) != "" })
			wr := isCommit(a) && isRead(b) && h.wrote(a.Txn, b.Key) != ""
			rw := isRead(a) && isCommit(b) && h.wrote(b.Txn, a.Key) != ""
			if a.Txn != b.Txn && (realTime || withConflicts && (ww || wr || rw)) {
				pairs[[2]int{a.Txn, b.Txn}] = true
			}
		}
	}
	return pairs
}

func (h naive) witnessedBy(order []int, pairs map[[2]int]bool) bool {
	for pair := range pairs {
		if slices.Index(order, pair[0]) > slices.Index(order, pair[1]) {
			return false
		}
	}
	var serial naive
	for _, txn := range order {
		serial = append(serial, h.of(txn)...)
	}
	return len(serial) == len(h) && serial.legal()
}

func somePermutation(items []int, from int, ok func([]int) bool) bool {
	for i := from; i < len(items); i++ {
		swapped := slices.Clone(items)
		swapped[from], swapped[i] = swapped[i], swapped[from]
		if somePermutation(swapped, from+1, ok) {
			return true
		}
	}
	return from == len(items) && ok(items)
}

func (h naive) opaque(withConflicts bool) bool {
	pairs := h.orders(withConflicts)
	return h.valid() && somePermutation(h.txns(), 0, func(order []int) bool { return h.witnessedBy(order, pairs) })
}

func (h naive) local(txn int) naive {
	committed := slices.Contains(h.committed(), txn)
	applicable := func(e schedule.Event) bool { return e.Txn == txn && (committed || isRead(e)) }
	for len(h) > 0 && !applicable(h[len(h)-1]) {
		h = h[:len(h)-1]
	}
	commits := h.committed()
	return h.where(func(e schedule.Event) bool { return applicable(e) || slices.Contains(commits, e.Txn) })
}

func (h naive) causalPast(txn int) naive {
	past := map[int]bool{txn: true}
	for range h.txns() {
		for at, e := range h {
			if isRead(e) && past[e.Txn] {
				values, writers := h.committedValues(at)
				slices.Reverse(values)
				if i := slices.Index(values, e.Value); i >= 0 {
					past[writers[len(writers)-1-i]] = true
				}
			}
		}
	}
	return h.of(slices.Collect(maps.Keys(past))...)
}

func (h naive) meets(c Criterion) bool {
	all := func(sub func(int) naive) bool {
		return !slices.ContainsFunc(h.txns(), func(txn int) bool { return !sub(txn).opaque(c == CLO) })
	}
	switch c {
	case StrictlySerializable:
		return h.valid() && h.of(h.committed()...).opaque(false)
	case VWC:
		return h.of(h.committed()...).opaque(false) && all(h.causalPast)
	case LO, CLO:
		return all(h.local)
	}
	return h.opaque(c == CoOpaque)
}

// couldSucceed is whether some history of H^{T,C}_{-R} meets c, for the refusal at a place.
func (h naive) couldSucceed(c Criterion, at int, removed []int) bool {
	past := h[:at].where(func(e schedule.Event) bool { return !slices.Contains(removed, e.Txn) })
	success, values := schedule.Event{Op: h[at].Op}, []string{h[at].Value}
	if success.Kind == schedule.Read {
		values = []string{"0"}
		for _, txn := range h.txns() {
			if value := h.wrote(txn, success.Key); value != "" {
				values = append(values, value)
			}
		}
	}
	return slices.ContainsFunc(values, func(value string) bool {
		success.Value = value
		return append(past, success).meets(c)
	})
}

func (h naive) classify(c Criterion) (holds, permissive, nonInterfering bool) {
	holds = h.meets(c)
	permissive, nonInterfering = holds, holds
	for at, e := range h {
		if !holds || !e.Refused {
			continue
		}
		subsets := [][]int{nil}
		for _, txn := range h[:at].txns() {
			if txn != e.Txn && !slices.Contains(h[:at].committed(), txn) {
				for _, subset := range subsets {
					subsets = append(subsets, append([]int{txn}, subset...))
				}
			}
		}
		permissive = permissive && !h.couldSucceed(c, at, nil)
		nonInterfering = nonInterfering && !slices.ContainsFunc(subsets, func(r []int) bool { return h.couldSucceed(c, at, r) })
	}
	return holds, permissive, nonInterfering
}
