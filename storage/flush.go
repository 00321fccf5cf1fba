package storage

import (
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// flushing is one flush on its way to the disk.
type flushing struct {
	rows     []*row     // that are left, in order
	versions []*version // of rows[0] that are left, once it is begun
	buffer   []*version
	copying  wire.Slots
	keep     keeper
}

// flush writes the table to disk, and then sweeps about as much as it wrote.
//
// A large flush takes several transactions, and only the last moves the position in
// the checkpoint. After a crash in between, the feed brings the writes again.
func (s *store) flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.broken != nil {
		return s.broken
	}

	s.mu.Lock()
	writes := s.active
	s.active, s.flushing, s.reached = newTable(len(writes.rows)), writes, max(s.reached, s.applied)
	f := &flushing{copying: s.copying, keep: s.keeper()}
	whole := s.checkpoint()
	partial := whole.CloneVT()
	partial.Applied, partial.Held = s.saved.Applied, s.heldSaved.Bytes()
	idle := whole.EqualVT(s.saved) && f.keep.equal(s.sweptWith)
	s.announce()
	s.mu.Unlock()
	if idle {
		return nil
	}
	s.reportSoon.Ring() // it has room in memory again

	f.rows = writes.sorted()
	swept, sweeps := false, 0
	step := func(t *txn) {
		if f.write(t); len(f.rows) > 0 {
			t.putMeta(checkpointKey, partial)
			return
		}
		swept = t.sweep(f.keep.retention)
		t.putMeta(checkpointKey, whole)
	}
	for ; sweeps == 0 || len(f.rows) > 0; sweeps++ {
		if err := s.update(step); err != nil {
			return err
		}
	}
	s.flushed(writes, whole)
	for ; !swept && sweeps > 0; sweeps-- {
		if err := s.update(step); err != nil {
			return err
		}
	}
	if s.sweptWith = nil; swept {
		s.sweptWith = &f.keep.retention
	}
	return nil
}

// checkpoint needs the lock.
func (s *store) checkpoint() *wire.Checkpoint {
	return &wire.Checkpoint{
		Applied: s.applied, Reached: s.reached, Floor: s.floor, Epoch: s.epoch, Pins: s.wanted.pins,
		Held: s.held.Bytes(), Present: s.present.Bytes(),
	}
}

// write stores as many rows as t has room for.
func (f *flushing) write(t *txn) {
	for len(f.rows) > 0 && !t.full() {
		key := asBytes(f.rows[0].key)
		if len(f.versions) == 0 {
			f.buffer = f.buffer[:0]
			for v := f.rows[0].newest; v != nil; v = v.older {
				f.buffer = append(f.buffer, v)
			}
			slices.Reverse(f.buffer)
			f.versions = f.buffer
			if !f.copying.Empty() && f.copying.Has(wire.SlotOf(key)) {
				t.overtake(key, f.versions[0].seq)
			}
		}
		if f.versions = t.write(key, f.versions, f.keep); len(f.versions) == 0 {
			f.rows = f.rows[1:]
		}
	}
}

// overtake tells a copy that what it brings for key held only until seq.
func (t *txn) overtake(key []byte, seq uint64) {
	t.overtaken.edit(key, func(earlier []byte) []byte {
		if earlier != nil {
			return earlier
		}
		return version{seq: seq}.encode()
	})
}

func (s *store) flushed(writes *table, cp *wire.Checkpoint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache.forget(writes.rows)
	s.flushing, s.saved = newTable(0), cp
	// A slot given up meanwhile cannot be held again yet: a copy needs the disk.
	s.heldSaved = wire.SlotsOf(cp.Held).And(s.held)
	s.reportSoon.Ring()
}

// update changes the disk, unless a change has failed: a later one would leave a
// gap. It needs s.writing.
func (s *store) update(f func(*txn)) error {
	if s.broken == nil {
		s.broken = s.disk.update(f)
	}
	return s.broken
}
