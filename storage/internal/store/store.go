// Package store is the versions of a node's slots: the latest in memory, the rest in
// its file. The leader's backlog stands in for a write-ahead log. It has no goroutine,
// and no connection.
//
// Its invariants:
//
//   - For a slot that it holds, it has every write up to its applied position, and the
//     versions that were current at a pin or at any position from its floor on, but
//     for those in the file's holes.
//   - Its lock is never held while the disk is read or written.
package store

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// Store is safe for all goroutines.
type Store struct {
	File *datafile.File // which only the Store may change
	// Bells for the node's loops.
	FlushSoon, ReportSoon, ReconcileSoon, RepairSoon, ProveSoon wake.Bell

	name string
	// flushBytes of unflushed writes start a flush early. At half as much again the
	// node asks for commits to wait, and at twice that the feed waits.
	flushBytes int
	pageBytes  int // at which an answer or a page of a copy ends

	// writing is held for each change to the file.
	writing   sync.Mutex
	sweptWith *datafile.Retention // nil if the sweep has work left
	repairs   atomic.Uint64

	short atomic.Bool // of space
	cache cache

	mu               sync.RWMutex
	active, flushing *table
	changed          chan struct{} // closed when applied or flushed grows; nil if nobody waits
	// handovers counts the times that the file has come to answer for more: for the
	// writes of a flush, or the slots of a copy. It grows only under the lock.
	handovers atomic.Uint64

	applied, floor uint64
	held           wire.Slots
	wanted         datafile.Retention // what the leader asks for
	epoch          uint64
	prove, proved  uint64 // see wire.Feed

	// No write after reached is in the file. If a crash cut a flush short, the file
	// has only some of those up to there, so reads wait for readableFrom.
	reached, readableFrom uint64
	unsure                bool // of reached, until the leader has told its position

	// For a slot in copying, it has every write after since.
	copying  wire.Slots
	since    uint64
	stopCopy context.CancelFunc

	present   wire.Slots       // every slot with any data here
	saved     *wire.Checkpoint // of the last whole flush
	heldSaved wire.Slots       // of saved.Held, those held ever since
	shards    *wire.ShardMap
	// No slot is claimed or copied before the node has come as far as its map. The
	// feed may still hold writes to a slot from before that was abandoned.
	mapPosition uint64
	following   bool
}

// Config is what Open needs.
type Config struct {
	Name      string // of the node
	Path      string
	MustExist bool
	Shares    budget.Storage
	File      datafile.Options // Open sets TxnBytes and Damaged
}

// Open opens the file, and starts from what that has.
func Open(cfg Config) (*Store, error) {
	repairSoon := wake.NewBell()
	cfg.File.TxnBytes, cfg.File.Damaged = cfg.Shares.Txn, repairSoon.Ring
	file, err := datafile.Open(cfg.Path, cfg.MustExist, cfg.File)
	if err != nil {
		return nil, err
	}
	cp := file.Checkpoint()
	held := wire.SlotsOf(cp.Held)
	return &Store{
		File: file, FlushSoon: wake.NewBell(), ReportSoon: wake.NewBell(), ReconcileSoon: wake.NewBell(), RepairSoon: repairSoon, ProveSoon: wake.NewBell(),
		name: cfg.Name, flushBytes: cfg.Shares.Flush / 2, pageBytes: min(cfg.Shares.Answers/16, wire.BatchBytes),
		cache: cache{limit: cfg.Shares.Cache}, active: newTable(0), flushing: newTable(0),
		applied: cp.Applied, floor: cp.Floor, held: held, wanted: datafile.NewRetention(0, cp.Pins), epoch: cp.Epoch,
		reached: max(cp.Applied, cp.Reached), readableFrom: cp.Reached, unsure: file.MayBeOld,
		present: wire.SlotsOf(cp.Present), saved: cp, heldSaved: held,
	}, nil
}

// Close closes the file, without a flush.
func (s *Store) Close() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.File.Close()
}

// Apply takes in one message of the feed.
func (s *Store) Apply(feed *wire.Feed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.wanted = feed.Epoch, datafile.NewRetention(feed.Horizon, feed.Pins)
	if feed.Prove != s.prove {
		s.prove = feed.Prove
		s.ProveSoon.Ring()
	}
	if feed.Map != nil {
		s.adoptMap(feed.Map.CloneVT(), feed.MapPosition)
	}
	if len(feed.Lost) > 0 {
		s.giveUp(wire.SlotsOf(feed.Lost))
	}

	accepted := s.held.Or(s.copying)
	for _, c := range feed.Commits {
		for r := range wire.Records(c.Writes) {
			if accepted.Has(wire.SlotOf(r.Key)) {
				s.active.add(r.Key, datafile.Version{Seq: c.Seq, Value: r.Value, Deleted: r.Deleted})
			}
		}
	}
	if s.applied < s.mapPosition && feed.Through >= s.mapPosition {
		s.ReconcileSoon.Ring()
	}
	s.applied = feed.Through
	s.announce()
	if feed.Flush || s.active.bytes >= s.flushBytes {
		s.FlushSoon.Ring()
	}
	if s.memoryFull() {
		s.ReportSoon.Ring()
	}
}

func (s *Store) adoptMap(m *wire.ShardMap, position uint64) {
	s.shards, s.mapPosition = m, position
	if s.unsure {
		s.readableFrom, s.unsure = max(s.readableFrom, position), false
	}
	assigned := m.Node(s.name).Assigned()
	if s.applied == 0 { // nothing to copy
		whole := assigned.Without(wire.SlotsOf(m.Abandoned))
		s.held, s.present = whole, s.present.Or(whole)
		s.FlushSoon.Ring()
	}
	s.giveUp(wire.AllSlots().Without(assigned))
}

// memoryFull needs the lock, as do the other unexported methods of this file.
func (s *Store) memoryFull() bool { return s.active.bytes >= s.flushBytes*3/2 }

// readable reports whether the store can answer for position.
func (s *Store) readable(position uint64) bool {
	return !s.unsure && s.applied >= max(position, s.readableFrom)
}

// giveUp ends the claim to slots whose writes will not all arrive.
func (s *Store) giveUp(slots wire.Slots) {
	if !s.held.And(slots).Empty() {
		s.cache.clear(s.handovers.Add(1))
	}
	s.held, s.heldSaved = s.held.Without(slots), s.heldSaved.Without(slots)
	if !s.copying.And(slots).Empty() {
		s.copying = wire.Slots{}
		s.stopCopy()
	}
	s.ReconcileSoon.Ring()
	s.ReportSoon.Ring()
}

func (s *Store) announce() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// keeper returns what may be dropped now, and raises the floor to match.
func (s *Store) keeper() datafile.Keeper {
	keep := datafile.Retention{Horizon: min(s.wanted.Horizon, s.applied), Pins: s.wanted.Pins}
	s.floor = max(s.floor, keep.Horizon)
	return datafile.Keeper{Retention: keep, Top: s.reached}
}

// await returns once ready holds, or false if ctx ends first. It takes the lock itself,
// and calls ready under it.
func (s *Store) await(ctx context.Context, ready func() bool) bool {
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

// AwaitRoom returns once there is memory for more of the feed, or false if ctx ends first.
func (s *Store) AwaitRoom(ctx context.Context) bool {
	return s.await(ctx, func() bool { return s.active.bytes < 2*s.flushBytes })
}

// AwaitPosition reports whether the store has become able to answer for position. It
// gives up when ctx ends or the node has no leader.
func (s *Store) AwaitPosition(ctx context.Context, position uint64) (reached bool) {
	s.await(ctx, func() bool {
		reached = s.readable(position)
		return reached || !s.following
	})
	return reached
}

// SetFollowing says whether the node has a feed.
func (s *Store) SetFollowing(following bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.following = following
	s.announce()
}
