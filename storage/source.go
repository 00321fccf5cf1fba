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
	positions := append(slices.DeleteFunc(request.Pins, func(pin uint64) bool { return pin > request.Since }), request.Since)
	slices.Sort(positions)
	for from := []byte{}; from != nil; {
		page, next, err := s.store.copyPage(wire.SlotsOf(request.Slots), positions, from)
		if s.local(err) != nil {
			return err
		}
		if page == nil {
			return fmt.Errorf("%s does not hold these slots", s.cfg.Self.Name)
		}
		if err := out.Send(page); err != nil {
			return err
		}
		from = next
	}
	return nil
}

// prepareCopy gets everything up to since onto the disk.
func (s *Storage) prepareCopy(ctx context.Context, since uint64) error {
	wait, stop := context.WithTimeout(ctx, catchUp)
	defer stop()
	if !s.store.await(wait, func() bool { return s.store.applied >= since }) {
		return fmt.Errorf("%s has not reached position %d", s.cfg.Self.Name, since)
	}
	return s.local(s.store.flush())
}

// copyPage returns the versions that were current at the ascending positions,
// and where to go on. The page is nil if the slots are not held.
func (s *store) copyPage(slots wire.Slots, positions []uint64, from []byte) (page *wire.CopyPage, next []byte, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if !slots.Without(s.held).Empty() {
		return nil, nil, nil
	}
	page = &wire.CopyPage{Floor: s.floor}
	err = s.disk.view(func(b buckets) {
		c := b.current.Cursor()
		key, record := c.Seek(from)
		for examined, size := 0, 0; key != nil && examined < maxExamined && size < wire.BatchBytes; key, record = c.Next() {
			examined++
			if !slots.Has(wire.SlotOf(key)) {
				continue
			}
			var last uint64
			for _, position := range positions {
				v := b.versionAt(key, record, position)
				if v.seq == 0 && last != 0 {
					v.seq = position // the delete has been swept before what it deleted
				}
				if v.seq > last {
					page.Versions = append(page.Versions, &wire.Version{Key: bytes.Clone(key), Seq: v.seq, Value: bytes.Clone(v.value), Deleted: v.deleted})
					last, size = v.seq, size+len(key)+len(v.value)
				}
			}
		}
		next = bytes.Clone(key)
	})
	return page, next, err
}
