package storage

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// catchUp is how long a copy waits for its source to reach the position asked for.
const catchUp = 5 * time.Second

// Copy sends a sibling the versions that it asks for.
func (s service) Copy(request *wire.CopyRequest, stream rpc.Storage_CopyServer) error {
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	if err := s.prepareCopy(stream.Context(), request.Since); err != nil {
		return err
	}
	for c := newCopier(request); c.from != nil; {
		page, err := s.store.copyPage(c)
		if s.local(err) != nil {
			return err
		}
		if page == nil {
			return fmt.Errorf("%s does not hold these slots", s.cfg.Self.Name)
		}
		if err := out.Send(page); err != nil {
			return err
		}
	}
	return nil
}

// prepareCopy gets everything up to since onto the disk.
func (s *Storage) prepareCopy(ctx context.Context, since uint64) error {
	wait, stop := context.WithTimeout(ctx, catchUp)
	defer stop()
	if !s.store.await(wait, func() bool { return s.store.applied >= max(since, s.store.readableFrom) }) {
		return fmt.Errorf("%s has not reached position %d", s.cfg.Self.Name, since)
	}
	return s.local(s.store.flush())
}

// copier is the source's place in a copy.
type copier struct {
	slots     wire.Slots
	positions []uint64 // ascending
	splitKeys bool
	pageBytes int

	from []byte  // the key to go on with; nil at the end
	done int     // of the positions, for that key
	last version // that was sent for it, without its value
}

func newCopier(request *wire.CopyRequest) *copier {
	pins := slices.DeleteFunc(slices.Clone(request.Pins), func(pin uint64) bool { return pin > request.Since })
	return &copier{
		slots: wire.SlotsOf(request.Slots), positions: newRetention(0, append(pins, request.Since)).pins, splitKeys: request.SplitKeys,
		pageBytes: wire.BatchBytes, from: []byte{}, last: absent,
	}
}

// copyPage returns the next of the versions that were current at c's positions,
// or nil if the slots are not held.
func (s *store) copyPage(c *copier) (*wire.CopyPage, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if !c.slots.Without(s.held).Empty() {
		return nil, nil
	}
	page := &wire.CopyPage{Floor: s.floor}
	return page, s.disk.view(func(t *txn) { c.fill(t, page) })
}

func (c *copier) fill(t *txn, page *wire.CopyPage) {
	w := t.walk(&wire.Span{Start: c.from}, false, c.positions[0])
	if c.done > 0 && !bytes.Equal(w.key, c.from) { // the rest of a split key has been swept
		c.add(t, page, c.from, absent)
		c.done, c.last = 0, absent
	}
	for examined, size := 0, 0; w.key != nil; examined++ {
		if (examined >= maxExamined || size >= c.pageBytes) && (c.done == 0 || c.splitKeys) {
			break
		}
		finished := !c.slots.Has(wire.SlotOf(w.key))
		if !finished {
			v, newest := w.versionAt(c.positions[c.done])
			size += c.add(t, page, w.key, v)
			c.done++
			finished = newest || c.done == len(c.positions)
		}
		if finished {
			c.done, c.last = 0, absent
			w.next()
		}
	}
	c.from = bytes.Clone(w.key)
}

// add puts v in page unless it was the last one sent, and returns the bytes added.
func (c *copier) add(t *txn, page *wire.CopyPage, key []byte, v version) int {
	if v.deleted && c.last.deleted || !v.deleted && v.seq == c.last.seq {
		return 0
	}
	if v.deleted {
		v.seq = c.positions[c.done] // no reader can tell that from its true seq
	}
	c.last = version{seq: v.seq, deleted: v.deleted}
	page.Versions = append(page.Versions, &wire.Version{Key: bytes.Clone(key), Seq: v.seq, Value: t.appendValue(nil, v), Deleted: v.deleted})
	return len(key) + v.size()
}
