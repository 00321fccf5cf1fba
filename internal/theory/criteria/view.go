package criteria

import (
	"cmp"
	"maps"
	"slices"

	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// txn is a transaction, with the places of its events in the history.
type txn struct {
	id               int
	first, last      int
	ended, committed bool
	reads            []read            // successful, and not of its own writes
	writes           map[string]string // the last value of each key
	misread          string            // how it failed to read its own write
}

type read struct {
	key, value string
	at         int
}

// view is a history or a sub-history: its transactions by their last events.
type view []*txn

// digest turns a scan into a read of each key in its span that h writes or finds.
func digest(h schedule.History) view {
	var v view
	txns, keys := map[int]*txn{}, keysOf(h)
	for at, e := range h {
		t := txns[e.Txn]
		if t == nil {
			t = &txn{id: e.Txn, first: at, writes: map[string]string{}}
			txns[e.Txn], v = t, append(v, t)
		}
		t.last, t.ended = at, e.Ends()
		switch {
		case e.Refused:
		case e.Kind == schedule.Commit:
			t.committed = true
		case e.Kind == schedule.Write, e.Kind == schedule.Delete:
			t.writes[e.Key] = e.Written()
		case e.Kind == schedule.Read:
			t.read(read{e.Key, e.Value, at})
		case e.Kind == schedule.Scan:
			for _, key := range within(keys, e.Op) {
				t.read(read{key, cmp.Or(e.Items[key], schedule.Initial), at})
			}
			// It may have met no key, but it is still a successful read.
			t.reads = append(t.reads, read{"", schedule.Initial, at})
		}
	}
	slices.SortFunc(v, func(a, b *txn) int { return a.last - b.last })
	return v
}

func keysOf(h schedule.History) []string {
	keys := map[string]string{}
	for _, e := range h {
		maps.Copy(keys, e.Items)
		if e.Kind == schedule.Write || e.Kind == schedule.Delete {
			keys[e.Key] = ""
		}
	}
	return slices.Sorted(maps.Keys(keys))
}

func within(sortedKeys []string, scan schedule.Op) []string {
	from, _ := slices.BinarySearch(sortedKeys, scan.Key)
	to, _ := slices.BinarySearch(sortedKeys, scan.End)
	return sortedKeys[from:max(from, to)]
}

func (t *txn) read(r read) {
	if own, wrote := t.writes[r.key]; !wrote {
		t.reads = append(t.reads, r)
	} else if own != r.value && t.misread == "" {
		t.misread = t.describe(r) + " after it had written " + own
	}
}

func (t *txn) describe(r read) string {
	return precedence.Name(t.id) + " read " + r.key + "=" + r.value
}

// precedes is the real-time order.
func (t *txn) precedes(u *txn) bool { return t.ended && t.last < u.first }

func (v view) size() (n int) {
	for _, t := range v {
		n += 1 + len(t.reads) + len(t.writes)
	}
	return n
}

func (v view) ids() []int {
	ids := make([]int, len(v))
	for i, t := range v {
		ids[i] = t.id
	}
	return ids
}

func (v view) only(keep func(*txn) bool) view {
	return slices.DeleteFunc(slices.Clone(v), func(t *txn) bool { return !keep(t) })
}

func (v view) committed() view { return v.only(func(t *txn) bool { return t.committed }) }

// writers returns the committed writers of each key, in the order of their commits.
func (v view) writers() map[string]view {
	writers := map[string]view{}
	for _, t := range v.committed() {
		for key := range t.writes {
			writers[key] = append(writers[key], t)
		}
	}
	return writers
}

// before returns the transactions whose last event came before a place.
func (v view) before(at int) view {
	n, _ := slices.BinarySearchFunc(v, at, func(t *txn, at int) int { return t.last - at })
	return v[:n:n]
}

// source returns the last of a key's writers to commit r's value before r, or nil.
func (v view) source(r read) *txn {
	for _, t := range slices.Backward(v.before(r.at)) {
		if t.writes[r.key] == r.value {
			return t
		}
	}
	return nil
}

func (v view) valid() Verdict {
	writers := v.writers()
	for _, t := range v {
		if t.misread != "" {
			return no("%s", t.misread)
		}
		for _, r := range t.reads {
			if r.value != schedule.Initial && writers[r.key].source(r) == nil {
				return no("%s, which no transaction had committed", t.describe(r))
			}
		}
	}
	return Verdict{Answer: Yes}
}

func (v view) legal() Verdict {
	if verdict := v.valid(); verdict.Answer != Yes {
		return verdict
	}
	writers := v.writers()
	for _, t := range v {
		for _, r := range t.reads {
			if past := writers[r.key].before(r.at); len(past) > 0 {
				if last := past[len(past)-1]; last.writes[r.key] != r.value {
					return no("%s after %s had committed %s=%s", t.describe(r), precedence.Name(last.id), r.key, last.writes[r.key])
				}
			}
		}
	}
	return Verdict{Answer: Yes}
}

// local returns t and all that committed before its commit or, if it has none,
// before its last successful read.
func (v view) local(t *txn) view {
	end := t.first
	if t.committed {
		end = t.last
	} else if len(t.reads) > 0 {
		end = t.reads[len(t.reads)-1].at
	}
	return append(v.before(end).committed(), t)
}

// causalPast returns t and all that it read from, directly or not.
func (v view) causalPast(t *txn) view {
	writers, past := v.writers(), map[*txn]bool{t: true}
	for _, u := range slices.Backward(v) { // a source ends before its reader
		if past[u] {
			for _, r := range u.reads {
				past[writers[r.key].source(r)] = true
			}
		}
	}
	return v.only(func(u *txn) bool { return past[u] })
}
