package store

import (
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// flushing is one flush on its way to the disk.
type flushing struct {
	rows     []*row              // that are left, in order
	versions []*datafile.Version // of rows[0] that are left, once it is begun
	buffer   []*datafile.Version
	copying  wire.Slots
	keep     datafile.Keeper
}

// Flush writes the table to the file, and then sweeps about as much as it wrote.
//
// A large flush takes several transactions, and only the last moves the position in
// the checkpoint. After a crash in between, the feed brings the writes again. After
// damage they stay in memory, for the flush that follows the repair.
func (s *Store) Flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.File.Writable(); err != nil {
		return err
	}

	s.mu.Lock()
	writes := s.active
	s.active, s.flushing, s.reached = newTable(len(writes.rows)), writes, max(s.reached, s.applied)
	f := &flushing{copying: s.copying, keep: s.keeper()}
	whole := s.checkpoint()
	partial := whole.CloneVT()
	partial.Applied, partial.Held = s.saved.Applied, s.heldSaved.Bytes()
	idle := whole.EqualVT(s.saved) && f.keep.Equal(s.sweptWith)
	s.announce()
	s.mu.Unlock()
	if idle {
		return nil
	}
	s.ReportSoon.Ring() // it has room in memory again

	f.rows, s.sweptWith = writes.sorted(), nil
	swept, sweeps := false, 0
	step := func(t *datafile.Txn) {
		if f.write(t); len(f.rows) > 0 {
			t.SetCheckpoint(partial)
			return
		}
		swept = t.Sweep(f.keep.Retention)
		t.SetCheckpoint(whole)
	}
	for ; sweeps == 0 || len(f.rows) > 0; sweeps++ {
		if err := s.File.Update(step); err != nil {
			s.takeBack()
			return err
		}
	}
	s.flushed(writes, whole)
	for ; !swept && sweeps > 0; sweeps-- {
		if err := s.File.Update(step); err != nil {
			return err
		}
	}
	if swept {
		s.sweptWith = &f.keep.Retention
	}
	return nil
}

// checkpoint needs the lock.
func (s *Store) checkpoint() *wire.Checkpoint {
	return &wire.Checkpoint{
		Applied: s.applied, Reached: s.reached, Floor: s.floor, Epoch: s.epoch, Pins: s.wanted.Pins,
		Held: s.held.Bytes(), Present: s.present.Bytes(),
	}
}

// write stores as many rows as t has room for.
func (f *flushing) write(t *datafile.Txn) {
	for room := true; room && len(f.rows) > 0; room = !t.Full() {
		t.Expect(len(f.rows), func(i int) []byte { return asBytes(f.rows[i].key) })
		key := asBytes(f.rows[0].key)
		if len(f.versions) == 0 {
			f.buffer = f.rows[0].oldestFirst(f.buffer[:0])
			f.versions = f.buffer
			if !f.copying.Empty() && f.copying.Has(wire.SlotOf(key)) {
				t.Overtake(key, f.versions[0].Seq)
			}
		}
		if f.versions = t.Write(key, f.versions, f.keep); len(f.versions) > 0 {
			return
		}
		f.rows = f.rows[1:]
	}
}

func (s *Store) flushed(writes *table, cp *wire.Checkpoint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache.forget(writes.rows, s.handovers.Add(1))
	s.flushing, s.saved = newTable(0), cp
	// A slot given up meanwhile cannot be held again yet: a copy needs the disk.
	s.heldSaved = wire.SlotsOf(cp.Held).And(s.held)
	s.ReportSoon.Ring()
}

// takeBack leaves the writes of a flush that has failed to the next.
func (s *Store) takeBack() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.active.rows {
		for _, v := range r.oldestFirst(nil) {
			s.flushing.add(asBytes(r.key), *v)
		}
	}
	s.active, s.flushing = s.flushing, newTable(0)
}

func (s *Store) update(change func(*datafile.Txn)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.File.Update(change)
}

// Compact replaces the file with one that has no free pages, between other writes.
// It gives up, and changes nothing, once proceed returns an error.
func (s *Store) Compact(proceed func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.File.Compact(proceed, func() {
		s.writing.Unlock()
		s.writing.Lock() // lets a flush in
	})
}

// Writable returns why the file takes no writes, or nil.
func (s *Store) Writable() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.File.Writable()
}
