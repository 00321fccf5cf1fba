//go:build linux

package scenario

import (
	"time"

	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

// The faults of disks that pass, and destroy nothing.

func (s *strike) slowDisk() bool {
	s.hit(s.victim)
	by := machine.Between(time.Millisecond, machine.Pick(100*time.Millisecond, time.Second))
	s.victim.Disk.Latency += by
	s.last()
	s.victim.Disk.Latency -= by
	return true
}

func (s *strike) hungDisk() bool {
	s.hit(s.victim)
	s.whileCounted(&s.victim.Disk.Hung)
	return true
}

func (s *strike) failingDisk() bool {
	s.hit(s.victim)
	s.whileCounted(&s.victim.Disk.Failing)
	return true
}

func (s *strike) fullDisk() bool {
	if s.load != nil {
		s.load.AllowNoSpace()
	}
	s.hit(s.victim)
	s.whileCounted(machine.Pick(&s.victim.Disk.Full, &s.victim.Disk.Low))
	return true
}
