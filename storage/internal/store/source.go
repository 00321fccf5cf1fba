package store

import (
	"bytes"
	"errors"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// Why a source cannot go on with a copy.
var (
	errNotHeld = errors.New("it does not hold these slots")
	errHoled   = errors.New("it has found damage in its file")
)

// Copier is the source's place in a copy.
type Copier struct {
	request   *wire.CopyRequest
	slots     wire.Slots
	positions []uint64 // ascending
	pageBytes int

	from []byte           // the key to go on with; nil at the end
	done int              // of the positions, for that key
	last datafile.Version // that was sent for it, without its value
}

// NewCopier needs the file to have every write up to the request's position.
func (s *Store) NewCopier(request *wire.CopyRequest) *Copier {
	pins := slices.DeleteFunc(slices.Clone(request.Pins), func(pin uint64) bool { return pin > request.Since })
	return &Copier{
		request: request, slots: wire.SlotsOf(request.Slots), positions: datafile.NewRetention(0, append(pins, request.Since)).Pins,
		pageBytes: s.pageBytes, from: []byte{}, last: datafile.Absent,
	}
}

// Done reports whether the last page has been made.
func (c *Copier) Done() bool { return c.from == nil }

// reach returns the end of the keys that c has begun. The hole of a split key must go
// with each of its pages, since it may close before the next.
func (c *Copier) reach() []byte {
	if c.done == 0 {
		return c.from
	}
	return append(bytes.Clone(c.from), 0)
}

// CopyPage returns the next of the versions that were current at c's positions.
func (s *Store) CopyPage(c *Copier) (page *wire.CopyPage, err error) {
	for page == nil && err == nil {
		handovers := s.handovers.Load()
		failed := s.File.View(func(file *datafile.View) {
			s.mu.RLock()
			current, held, floor := s.handovers.Load() == handovers, s.held, s.floor
			s.mu.RUnlock()
			holes := file.Holes().Only(c.slots)
			switch {
			case !c.slots.Without(held).Empty():
				err = errNotHeld
			case len(holes) > 0 && !c.request.TakesHoles:
				err = errHoled
			case c.request.Since < file.HoledAt(): // a version that was mended since may seem too new for it
				err = errHoled
			case current:
				from := c.from
				page = &wire.CopyPage{Floor: floor}
				c.fill(file, page)
				page.Holes = holes.Within(&wire.Span{Start: from, End: c.reach()})
			}
		})
		err = errors.Join(err, failed)
	}
	return page, err
}

func (c *Copier) fill(file *datafile.View, page *wire.CopyPage) {
	w := file.Walk(&wire.Span{Start: c.from}, false, c.positions[0], maxExamined)
	if c.done > 0 && !bytes.Equal(w.Key, c.from) { // the rest of a split key has been swept
		c.add(file, page, c.from, datafile.Absent)
		c.done, c.last = 0, datafile.Absent
	}
	for examined, size := 0, 0; w.Key != nil; examined++ {
		if (examined >= maxExamined || size >= c.pageBytes) && (c.done == 0 || c.request.SplitKeys) {
			break
		}
		finished := !c.slots.Has(wire.SlotOf(w.Key))
		if !finished {
			v, newest := w.VersionAt(c.positions[c.done])
			size += c.add(file, page, w.Key, v)
			c.done++
			finished = newest || c.done == len(c.positions)
		}
		if finished {
			c.done, c.last = 0, datafile.Absent
			w.Next()
		}
	}
	c.from = bytes.Clone(w.Key)
}

// add puts v in page unless it was the last one sent, and returns the bytes added.
func (c *Copier) add(file *datafile.View, page *wire.CopyPage, key []byte, v datafile.Version) int {
	if v.Deleted && c.last.Deleted || !v.Deleted && v.Seq == c.last.Seq {
		return 0
	}
	if v.Deleted {
		v.Seq = c.positions[c.done] // no reader can tell that from its true seq
	}
	c.last = datafile.Version{Seq: v.Seq, Deleted: v.Deleted}
	page.Versions = append(page.Versions, &wire.Version{Key: bytes.Clone(key), Seq: v.Seq, Value: file.AppendValue(nil, v), Deleted: v.Deleted})
	return len(key) + v.Size()
}
