package storage

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// flushBytes of unflushed writes start a flush early. At half as much again the
// node asks for commits to wait, and at twice that the feed waits.
const flushBytes = 32 << 20

// store is the versions of a node's slots: the latest in memory, the rest on
// disk. The leader's backlog stands in for a write-ahead log.
type store struct {
	disk *dataFile

	// Bells for the node's loops.
	flushSoon, reportSoon, reconcileSoon link.Bell

	// writing is held for each change to the disk.
	writing   sync.Mutex
	broken    error      // of a change
	sweptWith *retention // nil if the sweep has work left

	prove, proved atomic.Uint64
	proveSoon     link.Bell

	short      atomic.Bool // of space
	lastGlance atomic.Pointer[wire.StorageStatus]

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

	// No write after reached is on the disk. If a crash cut a flush short, the disk
	// has only some of those up to there, so reads wait for readableFrom.
	reached, readableFrom uint64

	// For a slot in copying, it has every write after since.
	copying  wire.Slots
	since    uint64
	stopCopy context.CancelFunc

	present   wire.Slots       // every slot with any data here
	saved     *wire.Checkpoint // what the disk has
	heldSaved wire.Slots       // of saved.Held, those held ever since
	shards    *wire.ShardMap
	// No slot is claimed or copied before the node has come as far as its map. The
	// feed may still hold writes to a slot from before that was abandoned.
	mapPosition uint64
	following   bool
}

// openStore calls migrating before it migrates a file of an older format.
func openStore(path string, mustExist bool, migrating func()) (*store, error) {
	d, cp, err := openDisk(path, mustExist)
	if err != nil {
		return nil, err
	}
	if d.totals.Load().Migrating {
		migrating()
	}
	if err := d.migrate(cp); err != nil {
		return nil, errors.Join(err, d.db.Close())
	}
	held := wire.SlotsOf(cp.Held)
	return &store{
		disk: d, proveSoon: link.NewBell(), flushSoon: link.NewBell(), reportSoon: link.NewBell(), reconcileSoon: link.NewBell(),
		active: newTable(0), flushing: newTable(0),
		applied: cp.Applied, floor: cp.Floor, held: held, wanted: newRetention(0, cp.Pins), epoch: cp.Epoch,
		reached: max(cp.Applied, cp.Reached), readableFrom: cp.Reached,
		present: wire.SlotsOf(cp.Present), saved: cp, heldSaved: held,
	}, nil
}

// apply takes in one message of the feed for the node with this name.
func (s *store) apply(feed *wire.Feed, name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.wanted = feed.Epoch, newRetention(feed.Horizon, feed.Pins)
	if s.prove.Swap(feed.Prove) != feed.Prove {
		s.proveSoon.Ring()
	}
	if feed.Map != nil {
		s.shards, s.mapPosition = feed.Map.CloneVT(), feed.MapPosition
		assigned := s.shards.Node(name).Assigned()
		if s.applied == 0 { // nothing to copy
			whole := assigned.Without(wire.SlotsOf(s.shards.Abandoned))
			s.held, s.present = whole, s.present.Or(whole)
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
	if s.applied < s.mapPosition && feed.Through >= s.mapPosition {
		s.reconcileSoon.Ring()
	}
	s.applied = feed.Through
	s.announce()
	if feed.Flush || s.active.bytes >= flushBytes {
		s.flushSoon.Ring()
	}
	if s.memoryFull() {
		s.reportSoon.Ring()
	}
}

// memoryFull needs the lock.
func (s *store) memoryFull() bool { return s.active.bytes >= flushBytes*3/2 }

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

// keeper returns what may be dropped now, and raises the floor to match. It needs the lock.
func (s *store) keeper() keeper {
	keep := retention{min(s.wanted.horizon, s.applied), s.wanted.pins}
	s.floor = max(s.floor, keep.horizon)
	return keeper{keep, s.reached}
}

func (s *store) progress() *wire.Progress {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return &wire.Progress{
		Applied: s.applied, Flushed: s.saved.Applied, Reached: s.reached, Held: s.heldSaved.Bytes(), MapVersion: s.shards.GetVersion(), Epoch: s.epoch,
		Proved: s.proved.Load(), ShortOfSpace: s.short.Load(), MemoryFull: s.memoryFull(), DiskWrites: s.disk.written.Load(),
	}
}

func (s *store) setFollowing(following bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.following = following
	s.announce()
}
