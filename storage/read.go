package storage

import (
	"bytes"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// maxExamined bounds the keys that one page looks at, and so how long it holds
// the lock.
const maxExamined = 8192

// fetch answers the first of the fetches, up to a batch of bytes.
func (s *store) fetch(fetches []*wire.Fetch) ([]*wire.Result, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	results := make([]*wire.Result, 0, len(fetches))
	err := s.disk.view(func(b buckets) {
		for size := 0; len(results) < len(fetches) && size < wire.BatchBytes; {
			f := fetches[len(results)]
			r := &wire.Result{Id: f.Id, Miss: s.miss(f)}
			switch {
			case r.Miss != wire.Miss_MISS_NONE:
			case f.Span != nil:
				s.scan(b, f, r)
			default:
				s.get(b, f, r)
			}
			results = append(results, r)
			size += len(r.Records) + len(r.Last)
		}
	})
	return results, err
}

func (s *store) miss(f *wire.Fetch) wire.Miss {
	slots := wire.SlotsOf(f.Slots)
	for _, key := range f.Keys {
		slots.Add(wire.SlotOf(key))
	}
	switch {
	case f.Span != nil && (f.Latest || f.Limit == 0):
		return wire.Miss_MISS_INVALID
	case !slots.Without(s.held).Empty():
		return wire.Miss_MISS_NOT_HELD
	case f.Need > s.applied:
		return wire.Miss_MISS_BEHIND
	case !f.Latest && f.At < s.floor && !slices.Contains(s.wanted.pins, f.At):
		return wire.Miss_MISS_COLLECTED
	}
	return wire.Miss_MISS_NONE
}

func (s *store) get(b buckets, f *wire.Fetch, r *wire.Result) {
	at := f.At
	if f.Latest {
		at, r.From, r.Applied = s.applied, s.floor, s.applied
	}
	for _, key := range f.Keys {
		if len(r.Records) >= wire.BatchBytes {
			return
		}
		v, ok := s.inMemory(key, at)
		if !ok {
			v = s.onDisk(b, key, at)
		}
		r.Records = wire.AppendRecord(r.Records, wire.Record{Value: v.value, Deleted: v.deleted})
		r.From = max(r.From, v.seq)
	}
}

func (s *store) inMemory(key []byte, position uint64) (version, bool) {
	for _, t := range [...]*table{s.active, s.flushing} {
		if v := t.versionAt(key, position); v != nil {
			return *v, true
		}
	}
	return absent, false
}

func (s *store) onDisk(b buckets, key []byte, position uint64) version {
	if v, ok := s.cache.get(key); ok && v.seq <= position {
		return v
	}
	record := b.current.Get(key)
	if record == nil {
		return absent
	}
	v := mustUnseal(key, record)
	if v.seq > position {
		return b.versionAt(key, record, position)
	}
	if len(s.active.rows) < busyRows {
		s.cache.put(key, v)
	}
	return v
}

// scan merges the keys of both tables and the disk.
func (s *store) scan(b buckets, f *wire.Fetch, r *wire.Result) {
	var record []byte // of heads[disk]
	const disk = 2
	cursors := [...]func() []byte{s.active.keys(f.Span, f.Reverse), s.flushing.keys(f.Span, f.Reverse), b.keys(f.Span, f.Reverse, &record)}
	heads := [...][]byte{cursors[0](), cursors[1](), cursors[disk]()}
	slots, found := wire.SlotsOf(f.Slots), uint32(0)
	for examined := 1; ; examined++ {
		var key []byte
		for _, head := range heads {
			if key == nil || head != nil && (bytes.Compare(head, key) < 0) != f.Reverse {
				key = head
			}
		}
		if key == nil || !f.Span.Contains(key) {
			return
		}
		if slots.Has(wire.SlotOf(key)) {
			v, ok := absent, false
			if bytes.Equal(key, heads[0]) || bytes.Equal(key, heads[1]) {
				v, ok = s.inMemory(key, f.At)
			}
			if !ok && bytes.Equal(key, heads[disk]) {
				v = b.versionAt(key, record, f.At)
			}
			if !v.deleted {
				r.Records = wire.AppendRecord(r.Records, wire.Record{Key: key, Value: v.value})
				found++
			}
		}
		if found == f.Limit || examined == maxExamined || len(r.Records) >= wire.BatchBytes {
			r.Last = bytes.Clone(key)
			return
		}
		for i, head := range heads {
			if bytes.Equal(head, key) {
				heads[i] = cursors[i]()
			}
		}
	}
}

// keys is like table.keys, and leaves each key's record in record.
func (b buckets) keys(span *wire.Span, reverse bool, record *[]byte) func() []byte {
	c, started := b.current.Cursor(), false
	return func() (key []byte) {
		switch {
		case !started && reverse:
			key, *record = seekBefore(c, span.End)
		case !started:
			key, *record = c.Seek(span.Start)
		case reverse:
			key, *record = c.Prev()
		default:
			key, *record = c.Next()
		}
		started = true
		return key
	}
}
