package storage

import (
	"bytes"
	"cmp"

	"github.com/sgtdb/sgt/internal/wire"
)

// maxExamined bounds the keys that one page looks at, and so how long it holds
// the lock.
const maxExamined = 8192

// fetch answers the first of the fetches, up to a batch of bytes. With an error it
// returns the results so far, of which the last is that of the fetch that failed.
func (s *store) fetch(fetches []*wire.Fetch) ([]*wire.Result, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	fetches = fetches[:min(len(fetches), maxExamined)]
	results := make([]*wire.Result, 0, len(fetches))
	err := s.disk.view(func(t *txn) {
		for size := 0; len(results) < len(fetches) && size < wire.BatchBytes; {
			f := fetches[len(results)]
			r := &wire.Result{Id: f.Id, Miss: s.miss(f)}
			switch {
			case r.Miss != wire.Miss_MISS_NONE:
			case f.Span != nil:
				s.scan(t, f, r)
			default:
				s.get(t, f, r)
			}
			results = append(results, r)
			size += len(r.Records) + len(r.Last)
		}
	})
	if err != nil && len(results) < len(fetches) {
		results = append(results, &wire.Result{Id: fetches[len(results)].Id, Miss: wire.Miss_MISS_DAMAGED})
	}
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
	case max(f.Need, s.readableFrom) > s.applied:
		return wire.Miss_MISS_BEHIND
	case !f.Latest && f.At < s.floor && !s.wanted.pinned(f.At):
		return wire.Miss_MISS_COLLECTED
	}
	return wire.Miss_MISS_NONE
}

func (s *store) get(t *txn, f *wire.Fetch, r *wire.Result) {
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
			v = s.onDisk(t, key, at)
		}
		r.Records = t.appendRecord(r.Records, nil, v)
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

func (s *store) onDisk(t *txn, key []byte, position uint64) version {
	if v, ok := s.cache.get(key); ok && v.seq <= position {
		return v
	}
	v := decodeVersion(t.keys.get(key))
	switch {
	case v.deleted && position >= s.reached:
		v.seq = s.reached // the file does not say when a key was deleted
	case v.deleted || v.seq > position:
		v = t.oldVersionAt(key, position)
	case !v.large && len(s.active.rows) < busyRows:
		s.cache.put(key, v)
	}
	return v
}

// scan merges the keys of both tables and the disk.
func (s *store) scan(t *txn, f *wire.Fetch, r *wire.Result) {
	tables := [...]func() []byte{s.active.keys(f.Span, f.Reverse), s.flushing.keys(f.Span, f.Reverse)}
	heads, disk := [...][]byte{tables[0](), tables[1]()}, t.walk(f.Span, f.Reverse, f.At)
	slots, room := wire.SlotsOf(f.Slots), int(min(cmp.Or(f.PageBytes, wire.BatchBytes), wire.BatchBytes))
	for examined, found := 1, uint32(0); ; examined++ {
		key := nearer(nearer(heads[0], heads[1], f.Reverse), disk.key, f.Reverse)
		if key == nil || !f.Span.Contains(key) {
			return
		}
		onDisk := bytes.Equal(key, disk.key)
		if slots.Has(wire.SlotOf(key)) {
			v, ok := absent, false
			if bytes.Equal(key, heads[0]) || bytes.Equal(key, heads[1]) {
				v, ok = s.inMemory(key, f.At)
			}
			if !ok && onDisk {
				v, _ = disk.versionAt(f.At)
			}
			if !v.deleted {
				if f.ValueBytes > 0 && v.size() > int(f.ValueBytes) {
					room, v = room-v.size(), absent // the client will fetch it for this page
				}
				r.Records = t.appendRecord(r.Records, key, v)
				found++
			}
		}
		if found == f.Limit || examined == maxExamined || len(r.Records) >= room {
			r.Last = bytes.Clone(key)
			return
		}
		for i, head := range heads {
			if bytes.Equal(head, key) {
				heads[i] = tables[i]()
			}
		}
		if onDisk {
			disk.next()
		}
	}
}
