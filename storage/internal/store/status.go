package store

import (
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// Progress returns the node's report to the leader.
func (s *Store) Progress() *wire.Progress {
	s.mu.RLock()
	defer s.mu.RUnlock()
	p := &wire.Progress{
		Applied: s.applied, Flushed: s.saved.Applied, Reached: s.reached, Held: s.heldSaved.Bytes(), MapVersion: s.shards.GetVersion(), Epoch: s.epoch,
		ShortOfSpace: s.short.Load(), MemoryFull: s.memoryFull(), FlushPercent: uint32(100 * s.active.bytes / s.flushBytes),
		DiskWrites: s.File.Written(), Proved: s.proved,
	}
	if damage := s.File.Damage(); damage.Cause != nil { // after proved, so that it has all that the proof found
		p.Damaged = true
	} else {
		p.DamagedSlots = damage.Holes.Slots().And(s.held).Bytes()
		p.Damaged = p.DamagedSlots != nil
	}
	return p
}

// Status returns the store's part of the node's status.
func (s *Store) Status() *wire.StorageStatus {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return &wire.StorageStatus{
		Following: s.following, Epoch: s.epoch, Applied: s.applied, Flushed: s.saved.Applied, Keys: s.File.Keys(),
		Held: s.held.Bytes(), Copying: s.copying.Bytes(), MemoryBytes: uint64(s.active.bytes + s.flushing.bytes),
	}
}

// Map returns the shard map, which must not be changed, and the slots that the store holds.
func (s *Store) Map() (*wire.ShardMap, wire.Slots) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.shards, s.held
}

// Short reports whether the disk has only its reserve left.
func (s *Store) Short() bool { return s.short.Load() }

// SetShort changes what Short reports.
func (s *Store) SetShort(short bool) {
	if s.short.Swap(short) != short {
		s.ReportSoon.Ring()
		s.ReconcileSoon.Ring()
	}
}

// ProofDue returns the leader's demand for proof, or 0 if none is open.
func (s *Store) ProofDue() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.prove == s.proved {
		return 0
	}
	return s.prove
}

// Prove writes to the file, and then meets a demand. The whole file must have been scrubbed since that was made.
func (s *Store) Prove(demand uint64) error {
	if err := s.update(func(*datafile.Txn) {}); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proved = demand
	s.ReportSoon.Ring()
	return nil
}
