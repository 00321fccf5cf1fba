package state

import (
	"cmp"
	"iter"
	"time"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// deadlineBytes estimates the heap that a deadline takes beside its key.
const deadlineBytes = 96

// maxTTLs bounds the answer of TTLs.
const maxTTLs = 256

// Deadline is when a key expires, on the cluster's clock.
type Deadline struct {
	Key string
	Ms  int64
}

// Expiring sums up the deadlines.
type Expiring struct {
	Keys, Bytes int
	FirstMs     int64 // if there are any
}

// Deadlines has the keys that expire. The zero value has none.
type Deadlines struct {
	byKey  *btree.Map[string, int64]
	byTime *btree.BTreeG[Deadline]
	bytes  int
}

func earlier(a, b Deadline) bool {
	return cmp.Or(cmp.Compare(a.Ms, b.Ms), cmp.Compare(a.Key, b.Key)) < 0
}

// apply takes in a commit that was appended when the clock read clockMs.
func (d *Deadlines) apply(c *wire.Commit, clockMs int64) {
	if d.byKey == nil && len(c.Modes) == 0 {
		return
	}
	for w, mode := range wire.Writes(c.Writes, c.Modes) {
		switch mode {
		case wire.Plain:
			d.clear(w.Key)
		case wire.Adding:
		default: // the clock is rounded down, hence the 1
			d.set(string(w.Key), clockMs+1+mode.TTLMillis())
		}
	}
}

func (d *Deadlines) set(key string, ms int64) {
	if d.byKey == nil {
		d.byKey, d.byTime = new(btree.Map[string, int64]), btree.NewBTreeGOptions(earlier, btree.Options{NoLocks: true})
	}
	if before, had := d.byKey.Set(key, ms); had {
		d.byTime.Delete(Deadline{key, before})
	} else {
		d.bytes += len(key) + deadlineBytes
	}
	d.byTime.Set(Deadline{key, ms})
}

func (d *Deadlines) clear(key []byte) {
	if !d.Has(key) {
		return
	}
	ms, _ := d.byKey.Delete(string(key))
	d.byTime.Delete(Deadline{string(key), ms})
	if d.bytes -= len(key) + deadlineBytes; d.bytes == 0 {
		*d = Deadlines{}
	}
}

func (d *Deadlines) clearSlots(slots wire.Slots) {
	if slots.Empty() {
		return
	}
	before := d.copy()
	for deadline := range before.In(nil) {
		if key := []byte(deadline.Key); slots.Has(wire.SlotOf(key)) {
			d.clear(key)
		}
	}
}

// copy takes constant time: the trees share their nodes until one is changed.
func (d *Deadlines) copy() Deadlines {
	if d.byKey == nil {
		return Deadlines{}
	}
	return Deadlines{d.byKey.Copy(), d.byTime.Copy(), d.bytes}
}

func (d *Deadlines) summary() Expiring {
	if d.byKey == nil {
		return Expiring{}
	}
	first, _ := d.byTime.Min()
	return Expiring{d.byKey.Len(), d.bytes, first.Ms}
}

// Has reports whether key expires.
func (d *Deadlines) Has(key []byte) (has bool) {
	if d.byKey != nil {
		_, has = d.byKey.Get(string(key))
	}
	return has
}

// Stands reports whether a key still has this deadline.
func (d *Deadlines) Stands(deadline Deadline) (stands bool) {
	if d.byKey != nil {
		_, stands = d.byTime.Get(deadline)
	}
	return stands
}

// Due yields the deadlines from first up to clockMs, in order.
func (d *Deadlines) Due(first Deadline, clockMs int64) iter.Seq[Deadline] {
	return func(yield func(Deadline) bool) {
		if d.byKey != nil {
			d.byTime.Ascend(first, func(next Deadline) bool { return next.Ms <= clockMs && yield(next) })
		}
	}
}

// In yields the deadlines of the keys in span, in key order.
func (d *Deadlines) In(span *wire.Span) iter.Seq[Deadline] {
	return func(yield func(Deadline) bool) {
		if end := string(span.GetEnd()); d.byKey != nil {
			d.byKey.Ascend(string(span.GetStart()), func(key string, ms int64) bool {
				return (end == "" || key < end) && yield(Deadline{key, ms})
			})
		}
	}
}

// Timetable is the deadlines after some entry. Later entries do not change it.
type Timetable struct {
	Deadlines
	Position uint64
	ClockMs  int64
}

// Timetable returns the current deadlines.
func (m *Machine) Timetable() *Timetable {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Timetable{m.now.deadlines.copy(), m.now.Position, m.now.ClockMs}
}

// TTLs returns the milliseconds that each of the first keys has left, or 0 if it does not expire.
func (m *Machine) TTLs(keys [][]byte, now time.Time) []int64 {
	if len(keys) == 0 {
		return nil
	}
	keys = keys[:min(len(keys), maxTTLs)]
	byKey, clockMs := m.Timetable().byKey, m.Clock(now).Milliseconds()
	ttls := make([]int64, len(keys))
	if byKey == nil {
		return ttls
	}
	for i, key := range keys {
		if ms, expires := byKey.Get(string(key)); expires {
			ttls[i] = max(ms-clockMs, 1)
		}
	}
	return ttls
}

// Clock returns the cluster's clock at now: the last reading in the log, and
// the time since this process applied it. That entry was applied after it was
// stamped, and the time is monotonic, so the cluster's clock can lose time but
// never gain any, whoever leads and whatever the wall clocks do.
func (m *Machine) Clock(now time.Time) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Duration(max(m.now.ClockMs, 1))*time.Millisecond + max(now.Sub(m.clockRead), 0)
}
