package sequencer

import (
	"maps"
	"slices"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// fence is the start of an epoch. The new leader does not know the old one's
// read-only commits, so it cannot search across. Instead a transaction from
// before goes on, as if it had started at the fence, only if nothing that it
// read had been overwritten by then. No edge then points back across.
type fence struct {
	position uint64
	past     *state.Backlog // nil once nothing can start at the fence any more

	// Built when first needed: most fences are crossed by nobody.
	lastWrite map[string]uint64
	sorted    []string
}

// admits reports whether all that was read still held at the fence.
func (f *fence) admits(read *wire.ReadSet) bool {
	if f.past == nil || read.Stable < f.past.Floor || read.Stable > f.position {
		return false
	}
	if read.Stable == f.position {
		return true
	}
	if f.lastWrite == nil {
		f.lastWrite = f.past.LastWrites()
	}
	for _, key := range read.Keys {
		if f.lastWrite[string(key)] > read.Stable {
			return false
		}
	}
	if read.Span == nil {
		return true
	}
	if f.sorted == nil {
		f.sorted = slices.Sorted(maps.Keys(f.lastWrite))
	}
	first, _ := slices.BinarySearch(f.sorted, string(read.Span.Start))
	for _, key := range f.sorted[first:] {
		if !read.Span.Contains([]byte(key)) {
			break
		}
		if f.lastWrite[key] > read.Stable {
			return false
		}
	}
	return true
}

func (f *fence) close() { *f = fence{position: f.position} }
