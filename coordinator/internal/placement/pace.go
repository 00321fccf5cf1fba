package placement

import (
	"math"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
)

// trickleTime is over how long the last of the backlog is given out. That keeps
// clients that write little going while a node is behind.
const trickleTime = time.Minute

// flushTiming is how long a node takes for a flush, while it has much to flush.
type flushTiming struct {
	flushed uint64
	began   time.Time // zero while it has little
	took    time.Duration
}

// Pace returns the bytes of commits a second that the storage nodes can take, which
// is infinite while they keep up, and what Stalled does.
//
// A node is told to flush at a quarter of the backlog. The next quarter is spread
// over the time that the flush is likely to take.
func (r *Tracker) Pace(b *state.Backlog, now time.Time) (rate float64, stalled bool) {
	stalled, rate = r.Stalled(b, now), math.Inf(1)
	limit := r.backlogBytes.Load()
	for _, f := range r.followers {
		lag, full := b.BytesAfter(f.flushed), f.progress.GetMemoryFull()
		busy := f.awaited && (full || lag > limit/4)
		left := f.timing.left(f.flushed, busy, now)
		if !busy {
			continue
		}
		own := float64(max(limit-lag, 0)) / trickleTime.Seconds()
		if !full {
			own = max(own, float64(limit/2-lag)/left.Seconds())
		}
		rate = min(rate, own)
	}
	return rate, stalled
}

// left returns for how long the flush under way may go on.
func (t *flushTiming) left(flushed uint64, busy bool, now time.Time) time.Duration {
	if flushed != t.flushed && !t.began.IsZero() {
		t.took = now.Sub(t.began)
	}
	if flushed != t.flushed || !busy {
		t.flushed, t.began = flushed, time.Time{}
	}
	if busy && t.began.IsZero() {
		t.began = now
	}
	const least = 100 * time.Millisecond
	spent := now.Sub(t.began)
	return max(t.took-spent, spent/4, least)
}
