package storage

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// A node that finds damage answers what it still can. Once its siblings say that
// they have all of its slots and are well, it starts a new file and copies them.
// It keeps the damaged file until then, in case theirs turn out damaged too.

const (
	damagedSuffix = ".damaged"
	repairRetry   = 500 * time.Millisecond
	pollTimeout   = 2 * time.Second
	// brokenTries outlast an election and a sibling's restart, for a node that cannot flush.
	brokenTries = 20
)

// noteDamage reports whether err is damage to the file, and starts a repair if so.
func (s *Storage) noteDamage(err error) bool {
	var damage *disk.DamageError
	if !errors.As(err, &damage) || damage.Path != s.store.disk.path {
		return false
	}
	if s.damage.CompareAndSwap(nil, damage) {
		s.log.Error("the file is damaged", "file", damage.Path, "cause", damage.Cause)
	}
	return true
}

func (s *Storage) repairLoop(ctx context.Context) error {
	aside := s.store.disk.path + damagedSuffix
	_, err := os.Stat(aside)
	s.setAside.Store(err == nil)
	for tries := 0; link.Sleep(ctx, repairRetry); {
		switch {
		case s.damage.Load() == nil:
			if s.setAside.Load() && s.store.whole(s.cfg.Self.Name) {
				s.setAside.Store(false)
				if err := disk.Remove(aside); err != nil {
					return err
				}
			}
		case s.siblingsHaveAll(ctx):
			if err := s.store.startAfresh(aside); err != nil {
				return err
			}
			s.log.Warn("set the damaged file aside, to copy its slots again", "file", aside)
			s.setAside.Store(true)
			s.damage.Store(nil)
			tries = 0
		default:
			if err := s.store.cannotFlush(); err != nil {
				if tries++; tries == brokenTries {
					s.fail(err)
				}
			}
		}
	}
	return nil
}

// siblingsHaveAll asks the siblings themselves. Of two that are damaged at once,
// each has said so before it asks, so they cannot both give up their files.
func (s *Storage) siblingsHaveAll(ctx context.Context) bool {
	s.store.mu.RLock()
	shards, needed := s.store.shards, s.store.held
	s.store.mu.RUnlock()
	var siblings []*wire.StorageNode
	var addrs []string
	for _, n := range shards.GetNodes() {
		if n.Member.Name != s.cfg.Self.Name && !wire.SlotsOf(n.Ready).And(needed).Empty() {
			siblings, addrs = append(siblings, n), append(addrs, n.Member.Addr)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	statuses, _ := s.cfg.Endpoint.Poll(ctx, addrs, nil) // one that is silent counts for nothing
	for i, n := range siblings {
		if st := statuses[i].GetStorage(); st.GetFollowing() && len(st.Problems) == 0 && statuses[i].GetMember().GetId() == n.Member.Id {
			needed = needed.Without(wire.SlotsOf(n.Ready).And(wire.SlotsOf(st.Held)))
		}
	}
	return needed.Empty()
}

// whole reports whether the node is ready for all the slots that it should hold.
func (s *store) whole(name string) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	n := s.shards.Node(name)
	return n != nil && wire.SlotsOf(n.Target).Without(s.heldSaved.And(wire.SlotsOf(n.Ready))).Empty()
}

func (s *store) cannotFlush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.broken
}

// startAfresh gives up all slots and replaces the file with an empty one. The old
// one stays as aside, unless an earlier one is there, which has more.
func (s *store) startAfresh(aside string) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.giveUp(wire.AllSlots())
	s.active, s.flushing, s.reached, s.readableFrom = newTable(0), newTable(0), s.applied, 0
	cp := s.checkpoint()
	s.announce()
	s.mu.Unlock()

	d := s.disk
	if err := d.abandonCompaction(errors.New("its file is damaged")); err != nil {
		return err
	}
	if err := os.Link(d.path, aside); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	next, err := d.createNext(cp)
	if err != nil {
		return err
	}
	if s.broken = d.replace(next); s.broken == nil {
		d.totals.Store(new(wire.FileTotals))
		s.flushed(newTable(0), cp)
	}
	return s.broken
}
