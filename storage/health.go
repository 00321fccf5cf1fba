package storage

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	hungRead  = time.Second     // after which clients are sent to a sibling
	slowWrite = 3 * time.Second // for one transaction
	// slowMemory is how long a slow write is remembered, so that a run of them shows as one problem.
	slowMemory = 3 * time.Second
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
	readFor, writeFor time.Duration
	readable          context.Context // ends when reads hang
}

// finding is a problem or a warning.
type finding struct {
	text    string
	problem bool
}

// findings returns what is amiss, by topic.
func (s *Storage) findings() map[string]finding {
	found := map[string]finding{}
	h, room := s.health.Load(), s.space.Load()
	if h.readFor >= hungRead {
		found["hung reads"] = finding{fmt.Sprintf("its disk hangs: a read has taken %v; reads go to other replicas", h.readFor.Truncate(time.Second)), true}
	}
	if h.writeFor >= slowWrite {
		found["slow writes"] = finding{fmt.Sprintf("its disk is slow or hangs: a write has taken %v; commits may wait for it", h.writeFor.Truncate(time.Second)), true}
	}
	if room.short {
		found["full disk"] = finding{fmt.Sprintf("its disk is full but for a reserve of %s, so new values in its slots are refused; delete keys, free space or add a storage node",
			mebibytes(room.usable())), true}
	} else if room.disk > 0 && room.low() {
		found["low space"] = finding{text: fmt.Sprintf("its disk has %s left; at %s, new values will be refused", mebibytes(room.usable()), mebibytes(room.reserve()))}
	}
	if damage := s.damage.Load(); damage != nil {
		found["damage"] = finding{fmt.Sprintf("%s is damaged (%v); it will be copied again once all of its slots have a healthy replica elsewhere", damage.Path, damage.Cause), true}
	}
	if s.setAside.Load() {
		found["repair"] = finding{text: "its file was damaged, and it is copying its slots again"}
	}
	return found
}

// watch keeps s.health up to date and logs each finding. It waits neither for the
// disk nor for the store's lock, which a read that hangs may hold.
func (s *Storage) watch(ctx context.Context) error {
	var logged map[string]finding
	var lastSlow time.Time
	for link.Sleep(ctx, wire.Heartbeat) {
		before := s.health.Load()
		now := &health{s.store.disk.reads.tick(), s.store.disk.writes.tick(), before.readable}
		if now.writeFor >= slowWrite {
			lastSlow = time.Now()
		} else if time.Since(lastSlow) < slowMemory+slowWrite {
			now.writeFor = before.writeFor
		}
		if now.readFor >= hungRead {
			s.hang()
		} else if now.readable.Err() != nil {
			now.readable, s.hang = context.WithCancel(context.Background())
		}
		s.health.Store(now)

		found := s.findings()
		for topic, f := range found {
			if _, known := logged[topic]; !known {
				s.log.Warn(f.text)
			}
		}
		for topic := range logged {
			if _, lasts := found[topic]; !lasts {
				s.log.Info("no longer a concern", "topic", topic)
			}
		}
		logged = found
	}
	return nil
}

// Status says how far the node has come, and what ails it. It answers while the disk hangs.
func (s *Storage) Status() *wire.StorageStatus {
	const patience = 100 * time.Millisecond
	status, room := s.store.glance(patience).CloneVT(), s.space.Load()
	status.Keys, status.FileBytes, status.FreeBytes = s.store.disk.totals.Load().Keys, room.file, room.usable()
	found := s.findings()
	for _, topic := range slices.Sorted(maps.Keys(found)) {
		if f := found[topic]; f.problem {
			status.Problems = append(status.Problems, f.text)
		} else {
			status.Warnings = append(status.Warnings, f.text)
		}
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
