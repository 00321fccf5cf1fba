package storage

import (
	"context"
	"errors"
	"sync"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// flushBytes of unflushed writes start a flush early, and at twice that the
	// feed waits.
	flushBytes = 32 << 20
	// sweepBudget old versions, and as many as it adds, are looked at in a flush.
	sweepBudget = 50_000
)

// store is the versions of a node's slots: the latest in memory, the rest on
// disk. The leader's backlog stands in for a write-ahead log.
type store struct {
	disk *dataFile

	// Bells for the node's loops.
	flushSoon, reportSoon, reconcileSoon link.Bell

	// writing is held for each change to the disk, and guards the sweep.
	writing   sync.Mutex
	broken    error // of a flush; a later one would leave a gap
	sweptTo   []byte
	sweeping  retention // as of the start of the current pass
	sweptWith retention // as of the start of the last whole pass

	mu               sync.RWMutex
	active, flushing *table
	cache            cache
	changed          chan struct{} // closed when applied or flushed grows; nil if nobody waits

	// For a slot in held, the store has every write up to applied, and the
	// versions that were current at a pin or at any position from floor on.
	applied, floor uint64
	held           wire.Slots
	wanted         retention // what the leader asks for
	epoch          uint64

	// For a slot in copying, it has every write after since.
	copying  wire.Slots
	since    uint64
	stopCopy context.CancelFunc

	present   wire.Slots       // every slot with any data here
	saved     *wire.Checkpoint // what the disk has
	heldSaved wire.Slots       // of saved.Held, those held ever since
	shards    *wire.ShardMap
	following bool
}

func openStore(path string, mustExist bool) (*store, error) {
	d, cp, err := openDisk(path, mustExist)
	if err != nil {
		return nil, err
	}
	held := wire.SlotsOf(cp.Held)
	return &store{
		disk: d, flushSoon: link.NewBell(), reportSoon: link.NewBell(), reconcileSoon: link.NewBell(),
		active: newTable(0), flushing: newTable(0),
		applied: cp.Applied, floor: cp.Floor, held: held, wanted: retention{pins: cp.Pins}, epoch: cp.Epoch,
		present: wire.SlotsOf(cp.Present), saved: cp, heldSaved: held,
	}, nil
}

// apply takes in one message of the feed for the node with this name.
func (s *store) apply(feed *wire.Feed, name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.wanted = feed.Epoch, retention{feed.Horizon, feed.Pins}
	if feed.Map != nil {
		s.shards = feed.Map.CloneVT()
		assigned := s.shards.Node(name).Assigned()
		if s.applied == 0 { // nothing to copy
			s.held, s.present = assigned, assigned
			s.flushSoon.Ring()
		}
		s.giveUp(wire.AllSlots().Without(assigned))
	}
	if len(feed.Lost) > 0 {
		s.giveUp(wire.SlotsOf(feed.Lost))
	}

	accepted := s.held.Or(s.copying)
	for _, c := range feed.Commits {
		for r := range wire.Records(c.Writes) {
			if accepted.Has(wire.SlotOf(r.Key)) {
				s.active.add(c.Seq, r)
			}
		}
	}
	s.applied = feed.Through
	s.announce()
	if feed.Flush || s.active.bytes >= flushBytes {
		s.flushSoon.Ring()
	}
}

// giveUp ends the claim to slots whose writes will not all arrive.
func (s *store) giveUp(slots wire.Slots) {
	if !s.held.And(slots).Empty() {
		s.cache.clear()
	}
	s.held, s.heldSaved = s.held.Without(slots), s.heldSaved.Without(slots)
	if !s.copying.And(slots).Empty() {
		s.copying = wire.Slots{}
		s.stopCopy()
	}
	s.reconcileSoon.Ring()
	s.reportSoon.Ring()
}

func (s *store) announce() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// await returns once ready holds, or false if ctx ends first. It calls ready
// under the lock.
func (s *store) await(ctx context.Context, ready func() bool) bool {
	for {
		s.mu.Lock()
		if ready() {
			s.mu.Unlock()
			return true
		}
		if s.changed == nil {
			s.changed = make(chan struct{})
		}
		changed := s.changed
		s.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// retention returns what may be dropped now, and raises the floor to match.
// It needs the lock.
func (s *store) retention() retention {
	keep := retention{min(s.wanted.horizon, s.applied), s.wanted.pins}
	if !s.copying.Empty() {
		// A delete must stay until what it deleted has been copied.
		keep.horizon = min(keep.horizon, s.since)
	}
	s.floor = max(s.floor, keep.horizon)
	return keep
}

// flush writes the table to disk in one transaction with its position.
func (s *store) flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.broken != nil {
		return s.broken
	}

	s.mu.Lock()
	writes, keep := s.active, s.retention()
	s.active, s.flushing = newTable(len(writes.rows)), writes
	cp := &wire.Checkpoint{Applied: s.applied, Floor: s.floor, Epoch: s.epoch, Pins: keep.pins, Held: s.held.Bytes(), Present: s.present.Bytes()}
	idle := cp.EqualVT(s.saved) && keep.equal(s.sweptWith)
	s.announce()
	s.mu.Unlock()
	if idle {
		return nil
	}

	err := s.disk.update(func(b buckets) error {
		for _, row := range writes.sorted() {
			if err := b.write(asBytes(row.key), row.newest, keep); err != nil {
				return err
			}
		}
		return errors.Join(s.sweep(b, keep), b.putCheckpoint(cp))
	})
	if err != nil {
		s.broken = err
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache.forget(writes.rows)
	s.flushing, s.saved = newTable(0), cp
	// A slot given up meanwhile cannot be held again yet: a copy needs the disk.
	s.heldSaved = wire.SlotsOf(cp.Held).And(s.held)
	s.reportSoon.Ring()
	return nil
}

func (s *store) sweep(b buckets, keep retention) (err error) {
	if s.sweptTo == nil {
		s.sweeping = keep
	}
	if s.sweptTo, err = b.sweep(s.sweptTo, sweepBudget+len(*b.filed), keep); s.sweptTo == nil {
		s.sweptWith = s.sweeping
	}
	return err
}

func (s *store) progress() *wire.Progress {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return &wire.Progress{Applied: s.applied, Flushed: s.saved.Applied, Held: s.heldSaved.Bytes(), MapVersion: s.shards.GetVersion(), Epoch: s.epoch}
}

func (s *store) setFollowing(following bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.following = following
	s.announce()
}
