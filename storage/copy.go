package storage

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// A node that should hold a slot that it lacks copies it from a sibling:
//
//  1. It purges whatever it has left of the slot.
//  2. It starts to accept the slot's writes from the feed, at position since.
//  3. It fetches the versions that were current at since or at a pin, and files
//     them under the newer ones from the feed.
//  4. It claims the slot in a flush, and reports that to the leader.
//
// Nothing is claimed before step 4, so after any failure it starts again.

const (
	copyRetry   = 500 * time.Millisecond
	purgeBudget = 50_000 // keys in one transaction
)

// reconcile keeps the slots on this node in line with the shard map.
func (s *Storage) reconcile(ctx context.Context) error {
	for s.store.reconcileSoon.Wait(ctx) {
		if err := s.store.purge(ctx); err != nil {
			return err
		}
		source, slots := s.store.missing(s.cfg.Self.Name)
		if source == nil {
			continue
		}
		s.log.Info("copying slots", "slots", slots.Len(), "from", source.Name)
		if err := s.copyFrom(ctx, source, slots); err != nil && ctx.Err() == nil {
			s.log.Warn("the copy will start again", "from", source.Name, "cause", link.Plain(err))
			link.Sleep(ctx, copyRetry)
		}
		s.store.reconcileSoon.Ring()
	}
	return nil
}

// missing picks a sibling that has some of the slots that this node lacks. The
// pick is random, so that one that is down does not hold up the others.
func (s *store) missing(name string) (*wire.Member, wire.Slots) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	lacking := wire.SlotsOf(s.shards.Node(name).GetTarget()).Without(s.present)
	nodes := s.shards.GetNodes()
	for _, i := range rand.Perm(len(nodes)) {
		if slots := lacking.And(wire.SlotsOf(nodes[i].Ready)); !slots.Empty() && nodes[i].Member.Name != name {
			return nodes[i].Member, slots
		}
	}
	return nil, wire.Slots{}
}

func (s *Storage) copyFrom(ctx context.Context, source *wire.Member, slots wire.Slots) error {
	conn, err := s.cfg.Endpoint.Connect(ctx, source.Addr, source.Id)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := conn.Watch(ctx)
	defer cancel()
	request, err := s.store.beginCopy(s.cfg.Self.Name, slots, cancel)
	if err != nil {
		return err
	}
	defer s.store.endCopy(false)
	write := func(f func() error) error {
		defer conn.Busy()()
		return s.local(f())
	}
	if err := write(s.store.flush); err != nil { // records the slots as present
		return err
	}
	stream, err := rpc.NewStorageClient(conn).Copy(ctx, request)
	for err == nil {
		var page *wire.CopyPage
		if page, err = stream.Recv(); err == nil {
			err = write(func() error { return s.store.backfill(page) })
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	s.store.endCopy(true)
	return s.local(s.store.flush())
}

// local stops the node after an error of its own disk.
func (s *Storage) local(err error) error {
	if err != nil {
		s.fail(err)
	}
	return err
}

func (s *store) beginCopy(name string, slots wire.Slots, stop context.CancelFunc) (*wire.CopyRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slots.Without(s.shards.Node(name).Assigned()).Empty() {
		return nil, errors.New("the shard map has changed")
	}
	s.copying, s.since, s.stopCopy = slots, s.applied, stop
	s.present = s.present.Or(slots)
	return &wire.CopyRequest{Slots: slots.Bytes(), Since: s.since, Pins: s.wanted.pins}, nil
}

// endCopy claims nothing if giveUp has emptied copying.
func (s *store) endCopy(whole bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if whole {
		s.held, s.floor = s.held.Or(s.copying), max(s.floor, s.since)
	}
	s.copying = wire.Slots{}
}

func (s *store) backfill(page *wire.CopyPage) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.floor = max(s.floor, page.Floor)
	keep := s.retention()
	s.mu.Unlock()
	if len(page.Versions) == 0 {
		return nil
	}
	return s.disk.update(func(b buckets) error {
		var chain *version
		for i, v := range page.Versions {
			chain = &version{seq: v.Seq, value: v.Value, deleted: v.Deleted, older: chain}
			if i+1 == len(page.Versions) || !bytes.Equal(v.Key, page.Versions[i+1].Key) {
				if err := b.backfill(v.Key, chain, keep); err != nil {
					return err
				}
				chain = nil
			}
		}
		return nil
	})
}

// purge removes the data of the slots that the node does not hold.
func (s *store) purge(ctx context.Context) error {
	s.mu.RLock()
	stray := s.present.Without(s.held)
	s.mu.RUnlock()
	if stray.Empty() {
		return nil
	}
	if err := s.flush(); err != nil { // the disk must stop claiming them first
		return err
	}
	for _, part := range []func(buckets, []byte) ([]byte, error){
		func(b buckets, from []byte) ([]byte, error) {
			return purge(b.current, wire.SlotOf, stray, from, purgeBudget)
		},
		func(b buckets, from []byte) ([]byte, error) {
			return purge(b.old, func(under []byte) wire.Slot { return under[0] }, stray, from, purgeBudget)
		},
	} {
		for from := []byte{}; from != nil; {
			err := s.disk.update(func(b buckets) (err error) {
				from, err = part(b, from)
				return err
			})
			if err != nil || ctx.Err() != nil {
				return err
			}
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.present = s.present.Without(stray).Or(s.held)
	return nil
}
