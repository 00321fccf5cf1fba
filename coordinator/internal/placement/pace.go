package placement

import (
	"cmp"
	"math"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// A node flushes a portion at a time: a quarter of the backlog, or less if its memory
// is small. While it does, commits come at the speed of its last flush, and so the next
// portion is ready when it ends. They come slower the more the node has yet to write.
const (
	// With so many portions yet to write, commits come at the speed of a flush, and not at all.
	evenPortions, mostPortions = 0.95, 1.45
	// trickleTime is over how long the last of the backlog is given out. That keeps
	// clients that write little going while a node is behind.
	trickleTime = time.Minute
	// firstGuess is how long a portion takes, until one has been timed.
	firstGuess = time.Second
	// shortestFlush is about the least that the leader can time.
	shortestFlush = 20 * time.Millisecond
)

// flushes is what the leader has learnt of a node's flushes, in bytes of the backlog.
type flushes struct {
	fits  int64   // in its memory, for one flush; 0 until it has told
	speed float64 // a second; 0 until one has been timed

	// These are of the flush under way, and zero if there is none.
	began   time.Time
	through uint64
	bytes   float64
}

// Pace returns the bytes of commits a second that the storage nodes can take, which
// is infinite while they keep up, and whether that is only a trickle. Commits wait for
// a node that works but is slower than they are: dropping it would only add a copy to its load.
func (r *Tracker) Pace(b *state.Backlog, now time.Time) (rate float64, stalled bool) {
	rate = math.Inf(1)
	limit := r.backlogBytes.Load()
	for _, f := range r.followers {
		p, lag := cmp.Or(f.progress, unreported), float64(b.BytesAfter(f.flushed))
		portion := f.flushes.portion(p, b, limit)
		f.flushes.time(p, b, portion, now)
		busy := p.MemoryFull || lag > portion/2
		if !busy || f.moved.IsZero() {
			f.moved, f.heard = now, now
		}
		f.awaited = f.end != nil && f.flushed >= b.Through && now.Sub(f.moved) < stallPatience && now.Sub(f.heard) < silencePatience
		if !busy || !f.awaited {
			continue
		}
		own := f.flushes.rate(lag, portion, now)
		if trickle := 4 * portion * max(1-lag/float64(limit), 0) / trickleTime.Seconds(); p.MemoryFull || own <= trickle {
			own, stalled = trickle, true
		}
		rate = min(rate, own)
	}
	return rate, stalled
}

var unreported = new(wire.Progress)

// portion learns how much fits the node's memory from the part of it that has gathered.
func (f *flushes) portion(p *wire.Progress, b *state.Backlog, backlogBytes int64) float64 {
	const tellingPercent = 25 // less gives only a lower bound
	fits := (b.BytesAfter(p.Reached) - b.BytesAfter(p.Applied)) * 100 / (int64(p.FlushPercent) + 1)
	if p.FlushPercent >= tellingPercent || f.fits > 0 && fits > f.fits {
		f.fits = fits
	}
	return float64(min(cmp.Or(f.fits, backlogBytes), backlogBytes/4))
}

func (f *flushes) time(p *wire.Progress, b *state.Backlog, portion float64, now time.Time) {
	if f.through != 0 && p.Flushed >= f.through {
		if f.bytes > portion/4 { // the time of a small one is mostly that of its syncs
			f.speed = f.bytes / max(now.Sub(f.began), shortestFlush).Seconds()
		}
		f.began, f.through, f.bytes = time.Time{}, 0, 0
	}
	if f.through == 0 && p.Reached > p.Flushed {
		f.began, f.through, f.bytes = now, p.Reached, float64(b.BytesAfter(p.Flushed)-b.BytesAfter(p.Reached))
	}
}

// rate is below zero for a node that is far behind.
func (f *flushes) rate(lag, portion float64, now time.Time) float64 {
	speed := cmp.Or(f.speed, portion/firstGuess.Seconds())
	if f.through != 0 {
		spent := now.Sub(f.began)
		speed = min(speed, max(f.bytes, portion/4)/max(spent, shortestFlush).Seconds()) // or it would have ended
		lag -= min(speed*spent.Seconds(), f.bytes)
	}
	return speed * (mostPortions - lag/portion) / (mostPortions - evenPortions)
}
