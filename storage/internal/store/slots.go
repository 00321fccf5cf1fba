package store

import (
	"context"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// Purge removes the data of the slots that the node does not hold.
func (s *Store) Purge(ctx context.Context) error {
	s.mu.RLock()
	stray := s.present.Without(s.held)
	s.mu.RUnlock()
	if stray.Empty() {
		return nil
	}
	if err := s.Flush(); err != nil { // the file must stop claiming them first
		return err
	}
	for _, purge := range []func(*datafile.Txn, []byte, wire.Slots) []byte{(*datafile.Txn).PurgeKeys, (*datafile.Txn).PurgeHistory} {
		err := s.updateAll(ctx, func(t *datafile.Txn, from []byte) []byte { return purge(t, from, stray) })
		if err != nil || ctx.Err() != nil {
			return err
		}
	}
	s.mu.Lock()
	s.present = s.present.Without(stray).Or(s.held)
	s.mu.Unlock()
	return s.Flush() // which ends their holes
}

// updateAll runs step in one transaction after another, each time from the key
// that it returned, until that is nil or ctx ends. Flushes can come in between.
func (s *Store) updateAll(ctx context.Context, step func(t *datafile.Txn, from []byte) []byte) (err error) {
	for from := []byte{}; from != nil && err == nil && ctx.Err() == nil; {
		err = s.update(func(t *datafile.Txn) { from = step(t, from) })
	}
	return err
}

// AdoptAbandoned claims the abandoned slots for which this node is the first in the
// map. Their other holders copy them from it, so all agree on what they contain.
func (s *Store) AdoptAbandoned() wire.Slots {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.applied < s.mapPosition {
		return wire.Slots{}
	}
	slots := wire.SlotsOf(s.shards.GetAbandoned()).Without(s.shards.Covered()).Without(s.present)
	for _, n := range s.shards.GetNodes() {
		if n.Member.Name == s.name {
			slots = slots.And(wire.SlotsOf(n.Target))
			s.held, s.present = s.held.Or(slots), s.present.Or(slots)
			s.handovers.Add(1) // an older view may have what was purged
			return slots       // the next flush reports them
		}
		slots = slots.Without(wire.SlotsOf(n.Target))
	}
	return wire.Slots{}
}

// Lacking returns the slots that the node should copy now, and the map that says so.
func (s *Store) Lacking() (wire.Slots, *wire.ShardMap) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.applied < s.mapPosition {
		return wire.Slots{}, nil
	}
	return wire.SlotsOf(s.shards.Node(s.name).GetTarget()).Without(s.present), s.shards
}

// Whole reports whether the node is ready for all the slots that it should hold.
func (s *Store) Whole() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	n := s.shards.Node(s.name)
	return n != nil && wire.SlotsOf(n.Target).Without(s.heldSaved.And(wire.SlotsOf(n.Ready))).Empty()
}
