package state

import (
	"iter"
	"slices"
	"sort"

	"github.com/sgtdb/sgt/internal/wire"
)

// CommitOverhead is the heap that a commit takes beside its writes.
const CommitOverhead = 160

// Backlog is the recent updates: whole while a storage node may need them,
// and then by key alone while a transaction that crosses a fence may.
type Backlog struct {
	// commits has every update after Through.
	commits []logged
	Through uint64
	total   int64 // bytes ever added

	// parked has the older writes to the kept slots, whose replicas have all
	// fallen behind. Together, the two have every write to a slot after its base.
	parked []*wire.Commit
	Keep   wire.Slots
	Bases  [wire.SlotCount]uint64

	// history has the keys of every update in (Floor, Through].
	history      []keysOnly
	HistoryBytes int
	Floor        uint64
}

type logged struct {
	*wire.Commit
	before int64 // Backlog.total when it was added
}

// keysOnly is an encoded entry, which is a fifth of the size of a decoded one.
type keysOnly struct {
	last  uint64
	entry []byte
}

func (b *Backlog) add(c *wire.Commit) {
	b.commits = append(b.commits, logged{c, b.total})
	b.total += int64(len(c.Writes)) + CommitOverhead
}

func (b *Backlog) after(position uint64) []logged {
	return b.commits[sort.Search(len(b.commits), func(i int) bool { return b.commits[i].Seq > position }):]
}

// BytesAfter returns the size of the commits after position.
func (b *Backlog) BytesAfter(position uint64) int64 {
	if rest := b.after(position); len(rest) > 0 {
		return b.total - rest[0].before
	}
	return 0
}

// Reaches returns the slots of which every write after position is here.
func (b *Backlog) Reaches(position uint64) (slots wire.Slots) {
	if position >= b.Through {
		return wire.AllSlots()
	}
	for slot, base := range b.Bases {
		if base <= position {
			slots.Add(wire.Slot(slot))
		}
	}
	return slots
}

// Since yields the parked and other commits after position, in order.
func (b *Backlog) Since(position uint64) iter.Seq[*wire.Commit] {
	return func(yield func(*wire.Commit) bool) {
		first := sort.Search(len(b.parked), func(i int) bool { return b.parked[i].Seq > position })
		for _, c := range b.parked[first:] {
			if !yield(c) {
				return
			}
		}
		for _, c := range b.after(position) {
			if !yield(c.Commit) {
				return
			}
		}
	}
}

// Rebase records which writes a trim leaves, without removing the others.
func (b *Backlog) Rebase(t *wire.Trim) {
	b.Through, b.Keep = t.Through, wire.SlotsOf(t.Keep)
	for slot := range wire.AllSlots().Without(b.Keep).All() {
		b.Bases[slot] = t.Through
	}
}

func (b *Backlog) trim(t *wire.Trim) {
	rest := b.after(t.Through)
	gone := b.commits[:len(b.commits)-len(rest)]
	b.commits = slices.Clone(rest)

	kept := b.Keep
	b.Rebase(t)
	if kept != b.Keep {
		parked := b.parked
		b.parked = nil
		for _, c := range parked {
			b.park(c)
		}
	}
	var keys wire.Entry
	size := 0
	for i, c := range gone {
		b.park(c.Commit)
		if c.Seq > b.Floor {
			keys.Commits = append(keys.Commits, withoutValues(c.Commit))
			size += len(keys.Commits[len(keys.Commits)-1].Writes)
		}
		if size >= wire.BatchBytes || size > 0 && i == len(gone)-1 {
			entry, _ := keys.MarshalVT() // cannot fail
			b.remember(keysOnly{c.Seq, entry})
			keys.Commits, size = nil, 0
		}
	}
}

func (b *Backlog) park(c *wire.Commit) {
	if b.Keep.Empty() {
		return
	}
	if part := c.Only(&b.Keep); part != nil {
		b.parked = append(b.parked, part.CloneVT()) // not pointing into the whole entry
	}
}

func withoutValues(c *wire.Commit) *wire.Commit {
	keys := &wire.Commit{Seq: c.Seq}
	for r := range wire.Records(c.Writes) {
		keys.Writes = wire.AppendRecord(keys.Writes, wire.Record{Key: r.Key})
	}
	return keys
}

func (b *Backlog) remember(keys keysOnly) {
	b.history = append(b.history, keys)
	b.HistoryBytes += len(keys.entry)
}

func (b *Backlog) raiseFloor(floor uint64) {
	b.Floor = max(b.Floor, floor)
	n := 0
	for ; n < len(b.history) && b.history[n].last <= b.Floor; n++ {
		b.HistoryBytes -= len(b.history[n].entry)
	}
	if n > 0 {
		b.history = slices.Clone(b.history[n:])
	}
}

// LastWrites returns the last update of each key that was written after the floor.
func (b *Backlog) LastWrites() map[string]uint64 {
	last := map[string]uint64{}
	note := func(c *wire.Commit) {
		for r := range wire.Records(c.Writes) {
			last[string(r.Key)] = c.Seq
		}
	}
	for _, keys := range b.history {
		var e wire.Entry
		_ = e.UnmarshalVTUnsafe(keys.entry) // encoded by trim, or checked by Restore
		for _, c := range e.Commits {
			note(c)
		}
	}
	for _, c := range b.after(b.Floor) {
		note(c.Commit)
	}
	return last
}
