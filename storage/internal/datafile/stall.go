package datafile

import (
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// StallMeter tells for how long some operation has been running, at the cost of
// two additions for each. Operations join the newer of two groups, and the groups
// swap once the older is empty. Counting ticks forgives pauses of this process.
type StallMeter struct {
	running [2]atomic.Int32
	newer   atomic.Int32
	stalled time.Duration // only Tick uses it
}

func (m *StallMeter) begin() (group int32) {
	group = m.newer.Load()
	m.running[group].Add(1)
	return group
}

func (m *StallMeter) end(group int32) { m.running[group].Add(-1) }

// Tick must be called at each heartbeat.
func (m *StallMeter) Tick() time.Duration {
	if older := 1 - m.newer.Load(); m.running[older].Load() == 0 {
		m.newer.Store(older)
		m.stalled = 0
	} else {
		m.stalled += wire.Heartbeat
	}
	return m.stalled
}
