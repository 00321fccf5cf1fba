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
//     them under the newer ones from the feed, which each flush notes in the
//     bucket overtaken.
//  4. It claims the slot in a flush, and reports that to the leader.
//
// Nothing is claimed before step 4, so after any failure it starts again.

const (
	copyRetry = 500 * time.Millisecond
	// backfillBytes of pages gather for one write, to spare syncs.
	backfillBytes = 12 << 20
)

// reconcile keeps the slots on this node in line with the shard map.
func (s *Storage) reconcile(ctx context.Context) error {
	for s.store.reconcileSoon.Wait(ctx) {
		if s.local(s.store.purge(ctx)) != nil || ctx.Err() != nil {
			continue // a repair rings again
		}
		if slots := s.store.adoptAbandoned(s.cfg.Self.Name); !slots.Empty() {
			s.log.Warn("starting lost slots again, empty", "slots", slots.Len())
		}
		source, slots := s.store.missing(s.cfg.Self.Name)
		if source == nil || s.store.short.Load() {
			continue
		}
		if s.local(s.store.forgetOvertaken(ctx)) != nil || ctx.Err() != nil { // a crash may have left some
			continue
		}
		s.log.Info("copying slots", "slots", slots.Len(), "from", source.Name)
		if err := s.copyFrom(ctx, source, slots); err != nil && ctx.Err() == nil {
			s.log.Warn("the copy will start again", "from", source.Name, "cause", link.Plain(err))
			link.Sleep(ctx, copyRetry)
		}
		_ = s.local(s.store.forgetOvertaken(ctx))
		s.store.reconcileSoon.Ring()
	}
	return nil
}

// adoptAbandoned claims the abandoned slots for which this node is the first in the
// map. Their other holders copy them from it, so all agree on what they contain.
func (s *store) adoptAbandoned(name string) wire.Slots {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.applied < s.mapPosition {
		return wire.Slots{}
	}
	slots := wire.SlotsOf(s.shards.GetAbandoned()).Without(s.shards.Covered()).Without(s.present)
	for _, n := range s.shards.GetNodes() {
		if n.Member.Name == name {
			slots = slots.And(wire.SlotsOf(n.Target))
			s.held, s.present = s.held.Or(slots), s.present.Or(slots)
			return slots // the next flush reports them
		}
		slots = slots.Without(wire.SlotsOf(n.Target))
	}
	return wire.Slots{}
}

// missing picks a sibling that has some of the slots that this node lacks. The
// pick is random, so that one that is down does not hold up the others.
func (s *store) missing(name string) (*wire.Member, wire.Slots) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.applied < s.mapPosition {
		return nil, wire.Slots{}
	}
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
	var b backfill
	for err == nil {
		var page *wire.CopyPage
		if page, err = stream.Recv(); err == nil && b.add(page) >= backfillBytes {
			err = write(func() error { return s.store.backfill(&b, false) })
		}
		if s.store.short.Load() {
			err = errors.New("this node's disk is full")
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if err := s.local(s.store.backfill(&b, true)); err != nil {
		return err
	}
	s.store.endCopy(true)
	return s.local(s.store.flush())
}

func (s *store) beginCopy(name string, slots wire.Slots, stop context.CancelFunc) (*wire.CopyRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slots.Without(s.shards.Node(name).Assigned()).Empty() {
		return nil, errors.New("the shard map has changed")
	}
	s.copying, s.since, s.stopCopy = slots, s.applied, stop
	s.present = s.present.Or(slots)
	return &wire.CopyRequest{Slots: slots.Bytes(), Since: s.since, Pins: s.wanted.pins, SplitKeys: true}, nil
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

// backfill is the versions that a copy has received and not yet stored.
type backfill struct {
	versions []*wire.Version
	bytes    int
	floor    uint64
}

func (b *backfill) add(page *wire.CopyPage) (bytes int) {
	b.versions, b.floor = append(b.versions, page.Versions...), max(b.floor, page.Floor)
	b.bytes += page.SizeVT() + len(page.Versions)*versionOverhead
	return b.bytes
}

// backfill stores b. Unless the copy is at its end the last version stays in b,
// since the next page may overwrite it.
func (s *store) backfill(b *backfill, end bool) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.floor = max(s.floor, b.floor)
	keep := s.keeper()
	s.mu.Unlock()
	spared := 1
	if end {
		spared = 0
	}
	for len(b.versions) > spared {
		err := s.update(func(t *txn) {
			for ; len(b.versions) > spared && !t.full(); b.versions = b.versions[1:] {
				t.backfill(b.versions, keep)
			}
		})
		if err != nil {
			return err
		}
	}
	b.versions, b.bytes = append([]*wire.Version(nil), b.versions...), 0
	return nil
}

// backfill stores the first of versions.
func (t *txn) backfill(versions []*wire.Version, keep keeper) {
	key, v := versions[0].Key, version{seq: versions[0].Seq, value: versions[0].Value, deleted: versions[0].Deleted}
	if len(versions) > 1 && bytes.Equal(key, versions[1].Key) {
		t.retire(key, v, versions[1].Seq, keep)
	} else if until := t.overtaken.get(key); until != nil {
		t.retire(key, v, decodeVersion(until).seq, keep)
	} else {
		t.editKey(key, func(version) version { return v })
	}
}

// forgetOvertaken clears the notes that flushes have made for a copy.
func (s *store) forgetOvertaken(ctx context.Context) error {
	return s.updateAll(ctx, func(t *txn, from []byte) []byte {
		return t.purge(t.overtaken, from, func([]byte) bool { return true })
	})
}
