package sequencer

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// fence is the start of an epoch. The new leader does not know the old one's
// read-only commits, so it cannot search across. Instead a transaction from
// before goes on, as if it had started at the fence, only if nothing that it
// read had been overwritten by then. No edge then points back across.
type fence struct {
	position position
	past     atomic.Pointer[past] // nil once nothing can start at the fence any more
}

// past is the writes before the fence.
type past struct {
	floor uint64

	// Built when first needed: most fences are crossed by nobody.
	lastWrite func() map[string]uint64
	sorted    func() []string
}

func newFence(from *state.View) *fence {
	p := &past{floor: from.Backlog.Floor, lastWrite: sync.OnceValue(from.Backlog.LastWrites)}
	p.sorted = sync.OnceValue(func() []string { return slices.Sorted(maps.Keys(p.lastWrite())) })
	f := &fence{position: position(from.Position)}
	f.past.Store(p)
	return f
}

// Carry brings across the fence those reads of earlier epochs that still held
// there. It must come before Receive. Its work grows with the past, so it alone is
// safe for all goroutines, and needs no lock.
func (s *Sequencer) Carry(batch *wire.Requests) {
	for _, r := range batch.Requests {
		for i, read := range r.History {
			if read.Epoch != s.epoch && s.fence.admits(read) {
				r.History[i] = &wire.ReadSet{Epoch: s.epoch, Seq: uint64(s.fence.position.number()), Keys: read.Keys, Span: read.Span}
			}
		}
	}
}

// admits reports whether all that was read still held at the fence.
func (f *fence) admits(read *wire.ReadSet) bool {
	p := f.past.Load()
	if p == nil || read.Stable < p.floor || position(read.Stable) > f.position {
		return false
	}
	if position(read.Stable) == f.position {
		return true
	}
	lastWrite := p.lastWrite()
	for _, key := range read.Keys {
		if lastWrite[string(key)] > read.Stable {
			return false
		}
	}
	if read.Span == nil {
		return true
	}
	first, _ := slices.BinarySearch(p.sorted(), string(read.Span.Start))
	for _, key := range p.sorted()[first:] {
		if !read.Span.Contains([]byte(key)) {
			break
		}
		if lastWrite[key] > read.Stable {
			return false
		}
	}
	return true
}

func (f *fence) close() { f.past.Store(nil) }
