package datafile

import (
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// StallMeter tells for how long some operation has made no progress, at the cost of
// two additions for each. Operations join the newer of two groups, and the groups
// swap once the older is empty. Counting ticks forgives pauses of this process.
type StallMeter struct {
	running [2]atomic.Int32
	newer   atomic.Int32
	stalled time.Duration // only Tick uses it
}

// operation is one that a StallMeter follows.
type operation struct {
	meter  *StallMeter
	group  int32
	waited bool // for a page, so others are likely to be cold too
}

func (m *StallMeter) begin() *operation {
	o := &operation{meter: m, group: m.newer.Load()}
	m.running[o.group].Add(1)
	return o
}

func (o *operation) end() { o.meter.running[o.group].Add(-1) }

// gotPage starts the time again: a disk that answers is busy, not hung.
func (o *operation) gotPage() {
	group := o.meter.newer.Load()
	o.meter.running[group].Add(1)
	o.end()
	o.group, o.waited = group, true
}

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
