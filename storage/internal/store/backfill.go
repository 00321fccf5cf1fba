package store

import (
	"bytes"
	"context"
	"errors"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// BeginCopy starts to accept the writes to slots, and returns what to ask a sibling
// for. The store calls stop if it has to give the copy up.
func (s *Store) BeginCopy(slots wire.Slots, stop context.CancelFunc) (*wire.CopyRequest, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slots.Without(s.shards.Node(s.name).Assigned()).Empty() {
		return nil, errors.New("the shard map has changed")
	}
	s.copying, s.since, s.stopCopy = slots, s.applied, stop
	s.present = s.present.Or(slots)
	return &wire.CopyRequest{Slots: slots.Bytes(), Since: s.since, Pins: s.wanted.Pins, SplitKeys: true, TakesHoles: true}, nil
}

// EndCopy claims the slots if the copy is whole, and has not been given up.
func (s *Store) EndCopy(whole bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if whole {
		s.held, s.floor = s.held.Or(s.copying), max(s.floor, s.since)
		s.handovers.Add(1)
	}
	s.copying = wire.Slots{}
}

// ForgetOvertaken clears the notes that flushes have made for a copy.
func (s *Store) ForgetOvertaken(ctx context.Context) error {
	return s.updateAll(ctx, (*datafile.Txn).ForgetOvertaken)
}

// Backfill is what a copy has received and not yet stored.
type Backfill struct {
	versions []*wire.Version
	holes    []*wire.Hole
	bytes    int
	floor    uint64
}

// Add returns the bytes that b holds with page.
func (b *Backfill) Add(page *wire.CopyPage) (bytes int) {
	b.versions, b.holes, b.floor = append(b.versions, page.Versions...), append(b.holes, page.Holes...), max(b.floor, page.Floor)
	b.bytes += page.SizeVT() + len(page.Versions)*versionOverhead
	return b.bytes
}

// Backfill stores b. Unless the copy is at its end the last version stays in b,
// since the next page may overwrite it. After an error the copy must start again.
func (s *Store) Backfill(b *Backfill, end bool) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.floor = max(s.floor, b.floor)
	keep, since := s.keeper(), s.since
	s.mu.Unlock()
	spared := 1
	if end {
		spared = 0
	}
	for len(b.versions) > spared || len(b.holes) > 0 {
		err := s.File.Update(func(t *datafile.Txn) {
			for _, h := range b.holes {
				t.Inherit(h, since)
			}
			for room := true; room && len(b.versions) > spared; room = !t.Full() {
				b.storeFirst(t, keep)
			}
		})
		if b.holes = nil; err != nil {
			return err
		}
	}
	b.versions, b.bytes = append([]*wire.Version(nil), b.versions...), 0
	return nil
}

func (b *Backfill) storeFirst(t *datafile.Txn, keep datafile.Keeper) {
	t.Expect(len(b.versions), func(i int) []byte { return b.versions[i].Key })
	first := b.versions[0]
	v := datafile.Version{Seq: first.Seq, Value: first.Value, Deleted: first.Deleted}
	if b.versions = b.versions[1:]; len(b.versions) > 0 && bytes.Equal(first.Key, b.versions[0].Key) {
		t.Retire(first.Key, v, b.versions[0].Seq, keep)
	} else {
		t.Backfill(first.Key, v, keep)
	}
}
