package store

import (
	"bytes"
	"cmp"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// maxExamined bounds the keys that one page looks at.
const maxExamined = 8192

// AnswerBytes is about the most that Fetch returns at once.
func (s *Store) AnswerBytes() int { return s.pageBytes + wire.MaxValueBytes }

// Fetch answers the first of the fetches, up to a page of bytes. With an error it
// returns the results so far, of which the last is that of the fetch that failed.
func (s *Store) Fetch(fetches []*wire.Fetch) (results []*wire.Result, err error) {
	fetches = fetches[:min(len(fetches), maxExamined)]
	results = make([]*wire.Result, 0, len(fetches))
	for len(results) == 0 && len(fetches) > 0 && err == nil {
		r := reading{store: s, handovers: s.handovers.Load(), room: s.pageBytes}
		err = s.File.View(func(file *datafile.View) {
			for r.file = file; len(results) < len(fetches) && r.room > 0; {
				result := r.answer(fetches[len(results)])
				if result == nil {
					return
				}
				results = append(results, result)
				r.room -= len(result.Records) + len(result.Last)
			}
		})
	}
	if err != nil {
		results = append(results, &wire.Result{Id: fetches[len(results)].Id, Miss: wire.Miss_MISS_DAMAGED})
	}
	return results, err
}

// reading answers fetches from one view of the file. For each, it first takes what it
// needs from memory, under the store's lock, and then reads the file without it.
type reading struct {
	store     *Store
	file      *datafile.View
	handovers uint64 // before the view began
	room      int    // in the answer

	at, reached uint64
	caching     bool
	recent      []recent
	recentEnds  bool // before the scan's span does
}

// recent is a key's version in memory, or nil if the file has to answer.
type recent struct {
	key     []byte
	version *datafile.Version
}

// keyInFile returns nil if memory has the answer.
func (e recent) keyInFile() []byte {
	if e.version != nil {
		return nil
	}
	return e.key
}

// answer returns nil if the view has become too old.
func (r *reading) answer(f *wire.Fetch) *wire.Result {
	result := r.begin(f)
	switch {
	case result == nil || result.Miss != wire.Miss_MISS_NONE:
	case f.Span != nil:
		r.scan(f, result)
	default:
		r.get(f, result)
	}
	return result
}

func (r *reading) begin(f *wire.Fetch) *wire.Result {
	s := r.store
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.handovers.Load() != r.handovers {
		return nil
	}
	result := &wire.Result{Id: f.Id, Miss: s.miss(f)}
	r.at, r.reached, r.caching, r.recent = f.At, s.reached, len(s.active.rows) < busyRows, r.recent[:0]
	switch {
	case result.Miss != wire.Miss_MISS_NONE:
	case f.Span != nil:
		r.gatherSpan(f)
	default:
		if f.Latest {
			r.at, result.From, result.Applied = s.applied, s.floor, s.applied
		}
		for _, key := range f.Keys[:min(len(f.Keys), maxExamined)] {
			r.recent = append(r.recent, recent{key, s.inMemory(key, r.at)})
		}
	}
	return result
}

func (s *Store) miss(f *wire.Fetch) wire.Miss {
	slots := wire.SlotsOf(f.Slots)
	for _, key := range f.Keys {
		slots.Add(wire.SlotOf(key))
	}
	switch {
	case f.Span != nil && (f.Latest || f.Limit == 0):
		return wire.Miss_MISS_INVALID
	case !slots.Without(s.held).Empty():
		return wire.Miss_MISS_NOT_HELD
	case !s.readable(f.Need), f.Latest && s.applied < s.floor: // the source of a copy was ahead
		return wire.Miss_MISS_BEHIND
	case !f.Latest && f.At < s.floor && !s.wanted.Pinned(f.At):
		return wire.Miss_MISS_COLLECTED
	}
	return wire.Miss_MISS_NONE
}

// inMemory needs the lock. The version that it returns never changes.
func (s *Store) inMemory(key []byte, position uint64) *datafile.Version {
	if v := s.active.versionAt(key, position); v != nil {
		return v
	}
	return s.flushing.versionAt(key, position)
}

// get answers the keys up to the first that lies in a hole.
func (r *reading) get(f *wire.Fetch, result *wire.Result) {
	for i, e := range r.recent {
		if len(result.Records) >= r.room {
			return
		}
		r.file.Expect(len(r.recent)-i, func(n int) []byte { return r.recent[i+n].keyInFile() })
		v := e.version
		if v == nil {
			stored := r.inFile(e.key)
			if v = &stored; v.Deleted && r.file.Holes().Hide(e.key, r.at) {
				if i == 0 {
					result.Miss = wire.Miss_MISS_DAMAGED
				}
				return
			}
		}
		r.add(f, result, nil, *v)
		result.From = max(result.From, v.Seq)
	}
}

// add puts in result what f wants of v. A large value that is left out is not read.
func (r *reading) add(f *wire.Fetch, result *wire.Result, key []byte, v datafile.Version) {
	if v.Deleted {
		v.Seq = 0
	}
	if f.Seqs {
		result.Seqs = append(result.Seqs, v.Seq)
	}
	if f.KeysOnly || tooLong(f, v) {
		v = datafile.Absent
	}
	result.Records = r.file.AppendRecord(result.Records, key, v)
}

func tooLong(f *wire.Fetch, v datafile.Version) bool {
	return f.ValueBytes > 0 && v.Size() > int(f.ValueBytes)
}

func (r *reading) inFile(key []byte) datafile.Version {
	if v, ok := r.store.cache.get(key); ok && v.Seq <= r.at {
		return v
	}
	v := r.file.Newest(key)
	switch {
	case v.Deleted && r.at >= r.reached:
		v.Seq = r.reached // the file does not say when a key was deleted
	case v.Deleted || v.Seq > r.at:
		v = r.file.OldVersionAt(key, r.at)
	case v.Small() && r.caching:
		r.store.cache.put(key, v, r.handovers)
	}
	return v
}

// gatherSpan takes from both tables the keys that a page of the scan can come to.
func (r *reading) gatherSpan(f *wire.Fetch) {
	s, slots := r.store, wire.SlotsOf(f.Slots)
	tables := [...]func() []byte{s.active.keys(f.Span, f.Reverse), s.flushing.keys(f.Span, f.Reverse)}
	heads := [...][]byte{tables[0](), tables[1]()}
	for found := uint32(0); ; {
		key := datafile.Nearer(heads[0], heads[1], f.Reverse)
		if r.recentEnds = key != nil && f.Span.Contains(key); !r.recentEnds || found == f.Limit || len(r.recent) == maxExamined {
			return
		}
		e := recent{key: key}
		if slots.Has(wire.SlotOf(key)) {
			e.version = s.inMemory(key, r.at)
		}
		if r.recent = append(r.recent, e); e.version != nil && !e.version.Deleted {
			found++
		}
		for i, head := range heads {
			if bytes.Equal(head, key) {
				heads[i] = tables[i]()
			}
		}
	}
}

// hasOnlyKey reports whether span is a single key whose version is at hand, so that no hole matters.
func (r *reading) hasOnlyKey(span *wire.Span) bool {
	key, single := bytes.CutSuffix(span.End, []byte{0})
	if !single || !bytes.Equal(key, span.Start) {
		return false
	}
	if len(r.recent) > 0 && r.recent[0].version != nil {
		return true
	}
	v := r.file.Newest(key) // not from the cache, which may have what a scan of the file will not find
	return !v.Deleted && v.Seq <= r.at || !r.file.OldVersionAt(key, r.at).Deleted
}

// scan merges the keys from memory with those of the file. It stops before a hole.
func (r *reading) scan(f *wire.Fetch, result *wire.Result) {
	slots, room := wire.SlotsOf(f.Slots), min(int(cmp.Or(f.PageBytes, wire.BatchBytes)), r.room)
	span, clipped := r.file.Holes().Clip(f.Span, f.Reverse, slots, r.at)
	if clipped && r.hasOnlyKey(f.Span) { // a sibling may need it to close a hole that this one waits for
		span, clipped = f.Span, false
	}
	memory, file := r.recent, r.file.Walk(f.Span, f.Reverse, r.at, int(f.Limit))
	var last []byte
	for examined, found := 1, uint32(0); ; examined++ {
		var next recent
		if len(memory) > 0 {
			next = memory[0]
		}
		key := datafile.Nearer(next.key, file.Key, f.Reverse)
		if key == nil || !span.Contains(key) {
			if clipped && last == nil {
				result.Miss = wire.Miss_MISS_DAMAGED
			} else if clipped {
				result.Last = bytes.Clone(last)
			}
			return
		}
		v, inFile := datafile.Absent, bytes.Equal(key, file.Key)
		if !bytes.Equal(key, next.key) {
			next.version = nil
		} else {
			memory = memory[1:]
		}
		if next.version != nil {
			v = *next.version
		} else if inFile && slots.Has(wire.SlotOf(key)) {
			v, _ = file.VersionAt(r.at)
		}
		if !v.Deleted {
			if !f.KeysOnly && tooLong(f, v) {
				room -= v.Size() // the client will fetch it for this page
			}
			r.add(f, result, key, v)
			found++
		}
		if last = key; found == f.Limit || examined == maxExamined || len(result.Records) >= room || len(memory) == 0 && r.recentEnds {
			result.Last = bytes.Clone(key)
			return
		}
		if inFile {
			file.Next()
		}
	}
}
