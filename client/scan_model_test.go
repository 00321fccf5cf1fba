package client_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

type state map[string]string

// with applies writes, in which "absent" deletes.
func (s state) with(writes state) state {
	next := maps.Clone(s)
	maps.Copy(next, writes)
	maps.DeleteFunc(next, func(_, value string) bool { return value == "absent" })
	return next
}

func (s state) scan(r client.Range) (found []string) {
	var keys []string
	for key := range s {
		if key >= string(r.Start) && (len(r.End) == 0 || key < string(r.End)) {
			keys = append(keys, key)
		}
	}
	if slices.Sort(keys); r.Reverse {
		slices.Reverse(keys)
	}
	if r.Limit > 0 {
		keys = keys[:min(r.Limit, len(keys))]
	}
	for _, key := range keys {
		found = append(found, key+"="+s[key])
	}
	return found
}

// model plays one transaction while a second client commits, one after another.
// All that the transaction sees, also before it aborts, must fit a single state
// between those commits.
type model struct {
	*testing.T
	*rand.Rand
	other     *client.DB
	committed state
	serial    int

	tx     *client.Tx
	quiet  bool    // the other client does nothing
	states []state // since the transaction began
	seen   []*observation
	own    state
	steps  int // left for the insides of loops
}

// observation is a scan so far, or a Get.
type observation struct {
	r     client.Range
	own   state // the writes before it
	found []string
	whole bool
	would map[int][]string // what it would find in each state, once asked
}

const modelKeys = 1200

func (m *model) key() string {
	n := m.IntN(modelKeys)
	return fmt.Sprintf("%03d%s", n/3, []string{"", "\x00", "\xff"}[n%3])
}

func (m *model) value() string {
	m.serial++
	return []string{"absent", "", fmt.Sprint(m.serial), fmt.Sprint(m.serial)}[m.IntN(4)]
}

func (m *model) someRange() client.Range {
	r := client.Range{Reverse: m.IntN(2) == 0, Limit: []int{0, 0, 0, 1, 3, 64, 300}[m.IntN(7)]}
	a, b := m.key(), m.key()
	if m.IntN(3) > 0 {
		r.Start = []byte(min(a, b))
	}
	if m.IntN(3) > 0 {
		r.End = []byte(max(a, b))
	}
	return r
}

func (m *model) write(tx *client.Tx, n int, writes state) state {
	for range n {
		key, value := m.key(), m.value()
		if writes[key] = value; value == "absent" {
			must(m, tx.Delete([]byte(key)))
		} else {
			must(m, tx.Put([]byte(key), []byte(value)))
		}
	}
	return writes
}

func (m *model) commitOther(n int) {
	tx := m.other.Begin()
	writes := m.write(tx, n, state{})
	must(m, tx.Commit(m.Context()))
	m.committed = m.committed.with(writes)
	m.states = append(m.states, m.committed)
}

func (m *model) observe(r client.Range) *observation {
	o := &observation{r: r, own: maps.Clone(m.own), would: map[int][]string{}}
	m.seen = append(m.seen, o)
	return o
}

// fits reports whether the state with index i explains everything seen.
func (m *model) fits(i int) bool {
	for _, o := range m.seen {
		want, known := o.would[i]
		if !known {
			want = m.states[i].with(o.own).scan(o.r)
			o.would[i] = want
		}
		if !o.whole {
			want = want[:min(len(want), len(o.found))]
		}
		if !slices.Equal(o.found, want) {
			return false
		}
	}
	return true
}

func (m *model) verify() {
	for i := range slices.Backward(m.states) {
		if m.fits(i) {
			return
		}
	}
	last := m.seen[len(m.seen)-1]
	m.Fatalf("none of %d states fits all that was seen; the last read was %+v and found %q", len(m.states), last.r, last.found)
}

func (m *model) scan() error {
	o, stop := m.observe(m.someRange()), []int{0, 0, 1, 70}[m.IntN(4)]
	defer m.verify() // what fits all of it fits each beginning
	for kv, err := range m.tx.Scan(m.Context(), o.r) {
		if err != nil {
			return err
		}
		if o.found = append(o.found, string(kv.Key)+"="+string(kv.Value)); len(o.found) == stop {
			return nil
		}
		if m.steps > 0 && m.IntN(40) == 0 {
			if err := m.step(); err != nil {
				return err
			}
		}
	}
	o.whole = true
	return nil
}

func (m *model) get() error {
	key := m.key()
	values, err := m.tx.GetMany(m.Context(), []byte(key))
	if err != nil {
		return err
	}
	o := m.observe(between(key, key+"\x00"))
	if o.whole = true; values[0] != nil {
		o.found = []string{key + "=" + string(values[0])}
	}
	m.verify()
	return nil
}

func (m *model) step() error {
	m.steps--
	switch roll := m.IntN(10); {
	case roll < 2:
		return m.scan()
	case roll < 5:
		return m.get()
	case roll < 7:
		m.write(m.tx, []int{1, 3, 150}[m.IntN(3)], m.own)
	case !m.quiet:
		m.commitOther(1 + m.IntN(4))
	}
	return nil
}

// transact reports whether the transaction committed.
func (m *model) transact(db *client.DB) bool {
	m.tx, m.states, m.seen, m.own, m.steps = db.Begin(), []state{m.committed}, nil, state{}, 12
	m.quiet = m.IntN(4) == 0
	m.write(m.tx, []int{0, 2, 200}[m.IntN(3)], m.own)
	err := m.scan()
	for err == nil && m.steps > 0 {
		err = m.step()
	}
	if err == nil {
		err = m.tx.Commit(m.Context())
	}
	if errors.Is(err, client.ErrConflict) && len(m.states) > 1 {
		return false
	}
	must(m, err)
	m.committed = m.committed.with(m.own)
	return true
}

func TestScansAgainstAModel(t *testing.T) {
	cluster := inprocess.Start(t, 1, 3)
	db := cluster.Dial()
	m := &model{T: t, Rand: rand.New(rand.NewPCG(4, 4)), other: cluster.Dial(), committed: state{}}
	m.commitOther(2 * modelKeys)
	outcomes := map[bool]int{}
	for range 12 {
		span := m.someRange()
		snap, then := snapshot(t, db, span), m.committed
		for range 5 {
			outcomes[m.transact(db)]++
			m.checkSnapshot(snap, span, then)
		}
		snap.Close()
	}
	wantRange(t, db, client.Range{}, m.committed.scan(client.Range{})...)
	if outcomes[true] < 5 || outcomes[false] < 5 {
		t.Errorf("%d commits and %d aborts are too few of one kind", outcomes[true], outcomes[false])
	}
}

func (m *model) checkSnapshot(snap *client.Snapshot, span client.Range, then state) {
	then = maps.Clone(then)
	maps.DeleteFunc(then, func(key, _ string) bool {
		return key < string(span.Start) || len(span.End) > 0 && key >= string(span.End)
	})
	r := m.someRange()
	var found []string
	for kv, err := range snap.Scan(m.Context(), r) {
		must(m, err)
		if found = append(found, string(kv.Key)+"="+string(kv.Value)); m.IntN(100) == 0 {
			m.commitOther(20)
			if got := get(m, snap, string(kv.Key)); got != string(kv.Value) {
				m.Fatalf("the snapshot scanned %q as %q and then got %q", kv.Key, kv.Value, got)
			}
		}
	}
	wantSame(m, fmt.Sprintf("%+v in a snapshot of %+v", r, span), found, then.scan(r))
}
