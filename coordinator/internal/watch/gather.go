package watch

import (
	"slices"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// gap is the updates in (after, last], which the hub has found to be of no concern
// to a watcher. Without gaps, each of many busy watchers would search them again.
type gap struct{ after, last uint64 }

// maxGaps is for each watcher. What comes after the last one is searched whole.
const maxGaps = 32

// gather returns the first updates in (after, last], cut down to span, and their cost.
// If the very first has more than limit bytes, it returns nil and how many.
func gather(changes *state.Changes, span *wire.Span, after, last uint64, gaps []gap, limit int) (_ *wire.Reply, cost int) {
	reply := &wire.Reply{Seq: last}
	var part []byte
	searched := 0
	for i := 0; after < last; i++ {
		next := gap{last, last}
		if i < len(gaps) {
			next = gaps[i]
		}
		for position, writes := range changes.After(after) {
			if position > next.after {
				break
			}
			switch size := bytesWithin(writes, span); {
			case size == 0:
			case len(reply.Changes) == 0 && size > limit:
				return nil, size
			case len(reply.Changes)+size > limit:
				reply.Seq = position - 1
				return reply, cost
			case size == len(writes):
				reply.Changes = wire.AppendChange(reply.Changes, position, writes)
			default:
				part = appendWithin(slices.Grow(part[:0], size), writes, span)
				reply.Changes = wire.AppendChange(reply.Changes, position, part)
			}
			searched += len(writes)
			if cost = len(reply.Changes) + searched/searchedPerSent; cost >= replyCost {
				reply.Seq = position
				return reply, cost
			}
		}
		after = next.last
	}
	return reply, cost
}

func bytesWithin(writes []byte, span *wire.Span) (size int) {
	for len(writes) > 0 {
		r, rest, _ := wire.CutRecord(writes) // checked before the log
		if span.Contains(r.Key) {
			size += len(writes) - len(rest)
		}
		writes = rest
	}
	return size
}

func appendWithin(part, writes []byte, span *wire.Span) []byte {
	for r := range wire.Records(writes) {
		if span.Contains(r.Key) {
			part = wire.AppendRecord(part, r)
		}
	}
	return part
}
