package storage

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	hungRead  = time.Second     // after which clients are sent to a sibling
	slowWrite = 3 * time.Second // for one transaction
	// slowMemory is how long a slow write is remembered, so that a run of them shows as one problem.
	slowMemory = 2 * slowWrite
)

// health is the disk's state at the last heartbeat.
type health struct {
	readable   context.Context // has ended while reads hang
	slowWrites bool
}

// watch keeps s.health up to date. It never waits for the disk.
func (s *Storage) watch(ctx context.Context) error {
	var lastSlow time.Time
	for wake.Sleep(ctx, wire.Heartbeat) {
		if s.store.File.Writes.Tick() >= slowWrite {
			lastSlow = time.Now()
		}
		now := &health{s.health.Load().readable, time.Since(lastSlow) < slowMemory}
		if s.store.File.Reads.Tick() >= hungRead {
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
	status, room, h := s.store.Status(), s.space.Load(), s.health.Load()
	status.FileBytes, status.FreeBytes = room.file, room.usable()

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
	if damage := s.describeDamage(wire.SlotsOf(status.Held)); damage != "" {
		problem("%s is damaged%s", s.store.File.Path, damage)
	}
	return status
}

// describeDamage returns the end of a sentence, or nothing if these slots have no known damage.
func (s *Storage) describeDamage(slots wire.Slots) string {
	damage := s.store.File.Damage()
	holes := damage.Holes.Only(slots)
	newest := slices.IndexFunc(holes, func(h *wire.Hole) bool { return h.Below == 0 })
	switch {
	case damage.Broken && s.roomToRebuild(false) != nil:
		return fmt.Sprintf(" (%v), and its disk has no room for the second file that a rebuild needs; free some space", damage.Cause)
	case damage.Broken:
		return fmt.Sprintf(" (%v), and is being rebuilt", damage.Cause)
	case damage.Cause != nil:
		return fmt.Sprintf(" (%v), and is being repaired", damage.Cause)
	case newest >= 0:
		return ": it lacks " + describeHole(holes[newest]) + ", and waits for another replica to answer for that"
	case len(holes) > 0:
		return ": it lacks old values that open transactions or snapshots may read, until those end or another replica answers"
	}
	return ""
}

func describeHole(h *wire.Hole) string {
	start, end := h.Span.Start, h.Span.End
	where := fmt.Sprintf("from %.200q up to %.200q", start, end)
	if len(end) == 0 {
		where = fmt.Sprintf("from %.200q on", start)
	}
	switch {
	case len(end) == len(start)+1 && bytes.HasPrefix(end, start) && end[len(start)] == 0:
		return fmt.Sprintf("the key %.200q", start)
	case h.Link != 0:
		return "one of the keys " + where
	}
	return "keys " + where
}
