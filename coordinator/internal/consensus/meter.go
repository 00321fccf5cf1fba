package consensus

import (
	"context"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
)

// writeMeter runs the writes to a disk one at a time, and times them.
type writeMeter struct {
	turn sync.Mutex

	mu  sync.Mutex
	now writeTimes
}

type writeTimes struct {
	count  uint64    // of writes that have begun
	began  time.Time // of the one under way; zero if there is none
	ended  time.Time
	latest [3]time.Duration // the newest first
}

// underWay returns how long the current write has taken, or 0.
func (w writeTimes) underWay() time.Duration {
	if w.began.IsZero() {
		return 0
	}
	return time.Since(w.began)
}

// usual leaves out a single slow write, such as that of a large commit.
func (w writeTimes) usual() time.Duration { return min(w.latest[0], w.latest[1], w.latest[2]) }

func (m *writeMeter) time(write func() error) error {
	m.turn.Lock()
	defer m.turn.Unlock()
	m.mu.Lock()
	m.now.count++
	m.now.began = time.Now()
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		w, now := &m.now, time.Now()
		w.latest = [3]time.Duration{now.Sub(w.began), w.latest[0], w.latest[1]}
		w.began, w.ended = time.Time{}, now
	}()
	return write()
}

func (m *writeMeter) times() writeTimes {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.now
}

// rests reports false if a write is still under way when ctx ends. A leader's
// may outlast Raft; see overlap.
func (m *writeMeter) rests(ctx context.Context) bool {
	for !m.times().began.IsZero() {
		if !wake.Sleep(ctx, time.Millisecond) {
			return false
		}
	}
	return true
}
