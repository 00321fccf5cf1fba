package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// Repair turns the damage that has been met into holes, so that writes can go on.
// A rebuild of the file gives up once proceed returns an error.
func (s *Store) Repair(proceed func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.File.Damage().Cause == nil {
		return nil
	}
	s.mu.Lock()
	s.giveUp(s.copying) // the damage may be in its notes
	s.mu.Unlock()
	s.repairs.Add(1)
	if err := s.File.Repair(proceed); err != nil {
		return err
	}
	s.FlushSoon.Ring()
	s.ReportSoon.Ring()
	s.ReconcileSoon.Ring()
	return nil
}

// Sibling answers a fetch as another node does, or says why it cannot.
type Sibling func(*wire.Fetch) (*wire.Result, error)

// fully takes a miss for an error.
func (ask Sibling) fully(f *wire.Fetch) (*wire.Result, error) {
	result, err := ask(f)
	if err == nil && result.Miss != wire.Miss_MISS_NONE {
		return nil, fmt.Errorf("it answers %v", result.Miss)
	}
	return result, err
}

// ErrEarly says that a hole cannot be mended yet, whatever the siblings have.
var ErrEarly = errors.New("this node is behind, or transactions may still read from before the damage")

// maxUndated bounds a page from a sibling of release 0.2, of which each key costs a round trip.
const maxUndated = 32

// Mend fills a part of a hole in these slots, which both the store and the sibling
// must hold. It asks with ordinary reads, which nodes of every release answer.
func (s *Store) Mend(h *wire.Hole, slots wire.Slots, ask Sibling) error {
	if h.Below == 0 {
		return s.mendNewest(h, slots, ask)
	}
	return s.mendPins(h, slots, ask)
}

// fetched is a version that a sibling has sent.
type fetched struct {
	key []byte
	datafile.Version
}

// scanSibling returns a page of span at position, and its last key unless that is the
// end. No version in it is later than seq.
func (s *Store) scanSibling(ask Sibling, span *wire.Span, slots wire.Slots, position, seq uint64) (page []fetched, last []byte, err error) {
	result, err := ask.fully(&wire.Fetch{At: position, Need: position, Span: span, Slots: slots.Bytes(), Limit: maxExamined, PageBytes: uint32(s.pageBytes), Seqs: true})
	if err != nil {
		return nil, nil, err
	}
	for item := range result.Items().All() {
		if item.Modified == 0 { // release 0.2 tells that only for a get of the one key
			if len(page) == maxUndated {
				return page, page[len(page)-1].key, nil
			}
			alone, err := ask.fully(&wire.Fetch{At: position, Need: position, Keys: [][]byte{item.Key}})
			if err != nil {
				return nil, nil, err
			}
			item.Modified = alone.From
		}
		page = append(page, fetched{item.Key, datafile.Version{Seq: min(item.Modified, seq), Value: item.Value}})
	}
	if len(result.Last) > 0 {
		last = result.Last
	}
	return page, last, nil
}

// mendNewest keeps flushes out while it asks. Otherwise a key that is deleted
// meanwhile would look like one that the hole has swallowed.
func (s *Store) mendNewest(h *wire.Hole, slots wire.Slots, ask Sibling) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.RLock()
	position, ready := s.applied, s.readable(s.reached) && slots.Without(s.held).Empty()
	s.mu.RUnlock()
	if !ready {
		return ErrEarly
	}
	page, last, err := s.scanSibling(ask, h.Span, slots, position, max(s.File.HoledAt(), 1))
	if err != nil {
		return err
	}
	s.mu.RLock()
	page = slices.DeleteFunc(page, func(f fetched) bool { return s.inMemory(f.key, position) != nil }) // the next flush brings those
	s.mu.RUnlock()
	below := max(position, 1)
	return s.storeAll(page, func(t *datafile.Txn, f fetched) {
		t.Restore(f.key, f.Version)
		t.Found(f.key, below)
	}, func(t *datafile.Txn) { t.Narrow(h, slots, last, below) })
}

// storeAll stores a page in as many transactions as that takes, and calls end in the last. It needs s.writing.
func (s *Store) storeAll(page []fetched, store func(*datafile.Txn, fetched), end func(*datafile.Txn)) (err error) {
	for more := true; more && err == nil; more = len(page) > 0 {
		err = s.File.Update(func(t *datafile.Txn) {
			for room := true; room && len(page) > 0; room, page = !t.Full(), page[1:] {
				store(t, page[0])
			}
			if len(page) == 0 {
				end(t)
			}
		})
	}
	s.ReportSoon.Ring()
	return err
}

// PinsIn returns the positions in a hole at which somebody may still read. It fails
// while there may be others, which are not pinned.
func (s *Store) PinsIn(h *wire.Hole) ([]uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if h.Below == 0 || min(s.saved.Floor, s.saved.Applied) < h.Below {
		return nil, ErrEarly
	}
	return slices.DeleteFunc(slices.Clone(s.saved.Pins), func(pin uint64) bool { return pin >= h.Below }), nil
}

// mendPins does not call ask if no snapshot is that old.
func (s *Store) mendPins(h *wire.Hole, slots wire.Slots, ask Sibling) error {
	repairs := s.repairs.Load()
	pins, err := s.PinsIn(h)
	if err != nil {
		return err
	}
	for _, pin := range pins {
		for span := h.Span; span != nil; {
			page, last, err := s.scanSibling(ask, span, slots, pin, pin)
			if err != nil {
				return err
			}
			s.writing.Lock()
			err = s.storeAll(page, func(t *datafile.Txn, f fetched) { t.RestoreOld(f.key, f.Version, pin) }, func(*datafile.Txn) {})
			s.sweptWith = nil // the pin may have gone meanwhile
			s.writing.Unlock()
			if err != nil {
				return err
			}
			if span = nil; last != nil {
				span = &wire.Span{Start: append(slices.Clip(last), 0), End: h.Span.End}
			}
		}
	}
	defer s.ReportSoon.Ring()
	return s.update(func(t *datafile.Txn) {
		if s.repairs.Load() == repairs { // or what was stored may be lost again
			t.Narrow(h, slots, nil, 0)
		}
	})
}
