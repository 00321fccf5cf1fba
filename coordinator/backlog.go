package coordinator

import (
	"iter"
	"slices"
	"sort"

	"github.com/sgtdb/sgt/internal/wire"
)

// commitOverhead is the heap that a commit takes beside its writes.
const commitOverhead = 160

// backlog is the recent updates: whole while a storage node may need them,
// and then by key alone while a transaction that crosses a fence may.
type backlog struct {
	// commits has every update after through.
	commits []logged
	through uint64
	total   int64 // bytes ever added

	// parked has the older writes to the kept slots, whose replicas have all
	// fallen behind. Together, the two have every write to a slot after its base.
	parked []*wire.Commit
	keep   wire.Slots
	bases  [wire.SlotCount]uint64

	// history has the keys of every update in (floor, through].
	history      []keysOnly
	historyBytes int
	floor        uint64
}

type logged struct {
	*wire.Commit
	before int64 // backlog.total when it was added
}

// keysOnly is an encoded entry, which is a fifth of the size of a decoded one.
type keysOnly struct {
	last  uint64
	entry []byte
}

func (b *backlog) add(c *wire.Commit) {
	b.commits = append(b.commits, logged{c, b.total})
	b.total += int64(len(c.Writes)) + commitOverhead
}

func (b *backlog) after(position uint64) []logged {
	return b.commits[sort.Search(len(b.commits), func(i int) bool { return b.commits[i].Seq > position }):]
}

// bytesAfter returns the size of the commits after position.
func (b *backlog) bytesAfter(position uint64) int64 {
	if rest := b.after(position); len(rest) > 0 {
		return b.total - rest[0].before
	}
	return 0
}

// reaches returns the slots of which every write after position is here.
func (b *backlog) reaches(position uint64) (slots wire.Slots) {
	if position >= b.through {
		return wire.AllSlots()
	}
	for slot, base := range b.bases {
		if base <= position {
			slots.Add(wire.Slot(slot))
		}
	}
	return slots
}

// since yields the parked and other commits after position, in order.
func (b *backlog) since(position uint64) iter.Seq[*wire.Commit] {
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

// rebase records which writes a trim leaves, without removing the others.
func (b *backlog) rebase(t *wire.Trim) {
	b.through, b.keep = t.Through, wire.SlotsOf(t.Keep)
	for slot := range wire.AllSlots().Without(b.keep).All() {
		b.bases[slot] = t.Through
	}
}

func (b *backlog) trim(t *wire.Trim) {
	rest := b.after(t.Through)
	gone := b.commits[:len(b.commits)-len(rest)]
	b.commits = slices.Clone(rest)

	kept := b.keep
	b.rebase(t)
	if kept != b.keep {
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
		if c.Seq > b.floor {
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

func (b *backlog) park(c *wire.Commit) {
	if b.keep.Empty() {
		return
	}
	if part := c.Only(&b.keep); part != nil {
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

func (b *backlog) remember(keys keysOnly) {
	b.history = append(b.history, keys)
	b.historyBytes += len(keys.entry)
}

func (b *backlog) raiseFloor(floor uint64) {
	b.floor = max(b.floor, floor)
	n := 0
	for ; n < len(b.history) && b.history[n].last <= b.floor; n++ {
		b.historyBytes -= len(b.history[n].entry)
	}
	if n > 0 {
		b.history = slices.Clone(b.history[n:])
	}
}

// lastWrites returns the last update of each key that was written after the floor.
func (b *backlog) lastWrites() map[string]uint64 {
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
	for _, c := range b.after(b.floor) {
		note(c.Commit)
	}
	return last
}
