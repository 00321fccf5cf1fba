package storage

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	hungRead  = time.Second     // after which clients are sent to a sibling
	slowWrite = 3 * time.Second // for one transaction
	// slowMemory is how long a slow write is remembered, so that a run of them shows as one problem.
	slowMemory = 2 * slowWrite
)

// stallMeter tells for how long some operation has been running, at the cost of
// two additions for each. Operations join the newer of two groups, and the groups
// swap once the older is empty. Counting ticks forgives pauses of this process.
type stallMeter struct {
	running [2]atomic.Int32
	newer   atomic.Int32
	stalled time.Duration // only tick uses it
}

func (m *stallMeter) begin() (group int32) {
	group = m.newer.Load()
	m.running[group].Add(1)
	return group
}

func (m *stallMeter) end(group int32) { m.running[group].Add(-1) }

// tick must be called at each heartbeat.
func (m *stallMeter) tick() time.Duration {
	if older := 1 - m.newer.Load(); m.running[older].Load() == 0 {
		m.newer.Store(older)
		m.stalled = 0
	} else {
		m.stalled += wire.Heartbeat
	}
	return m.stalled
}

// health is the disk's state at the last heartbeat.
type health struct {
	readable   context.Context // has ended while reads hang
	slowWrites bool
}

// watch keeps s.health up to date. It waits neither for the disk nor for the
// store's lock, which a read that hangs may hold.
func (s *Storage) watch(ctx context.Context) error {
	var lastSlow time.Time
	for link.Sleep(ctx, wire.Heartbeat) {
		if s.store.disk.writes.tick() >= slowWrite {
			lastSlow = time.Now()
		}
		now := &health{s.health.Load().readable, time.Since(lastSlow) < slowMemory}
		if s.store.disk.reads.tick() >= hungRead {
			s.hang()
		} else if now.readable.Err() != nil {
			now.readable, s.hang = context.WithCancel(context.Background())
		}
		s.health.Store(now)
	}
	return nil
}

// Status says how far the node has come, and what ails it. It answers while the disk hangs.
func (s *Storage) Status() *wire.StorageStatus {
	const patience = 100 * time.Millisecond
	status, room, h := s.store.glance(patience).CloneVT(), s.space.Load(), s.health.Load()
	status.Keys, status.FileBytes, status.FreeBytes = s.store.disk.totals.Load().Keys, room.file, room.usable()

	// The texts stay the same while their causes last, since the node logs each new one.
	problem := func(format string, args ...any) {
		status.Problems = append(status.Problems, fmt.Sprintf(format, args...))
	}
	if h.readable.Err() != nil {
		problem("its disk hangs: a read has taken over %v; reads go to other replicas", hungRead)
	}
	if h.slowWrites {
		problem("its disk is slow or hangs: a write has taken over %v; commits may wait for it", slowWrite)
	}
	if room.short {
		problem("its disk is full but for a reserve of %s, so new values in its slots are refused; delete keys, free space or add a storage node", mebibytes(room.reserve()))
	} else if room.disk > 0 && room.low() {
		status.Warnings = append(status.Warnings, "its disk is nearly full; with "+mebibytes(room.reserve())+" left, new values will be refused")
	}
	if damage := s.damage.Load(); damage != nil {
		problem("%s is damaged (%v); it will be copied again once all of its slots have a healthy replica elsewhere", damage.Path, damage.Cause)
	}
	if s.setAside.Load() {
		status.Warnings = append(status.Warnings, "its file was damaged, and it is copying its slots again")
	}
	return status
}

// glance returns the store's part of the status, or the last one if the lock is
// not to be had within patience.
func (s *store) glance(patience time.Duration) *wire.StorageStatus {
	for began := time.Now(); !s.mu.TryRLock(); time.Sleep(time.Millisecond) {
		if time.Since(began) >= patience {
			return s.lastGlance.Load()
		}
	}
	defer s.mu.RUnlock()
	status := &wire.StorageStatus{
		Following: s.following, Epoch: s.epoch, Applied: s.applied, Flushed: s.saved.Applied,
		Held: s.held.Bytes(), Copying: s.copying.Bytes(), MemoryBytes: uint64(s.active.bytes + s.flushing.bytes),
	}
	s.lastGlance.Store(status)
	return status
}
