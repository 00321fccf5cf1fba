//go:build linux

package scenario

import (
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

// shape is what a seed draws before anything starts.
type shape struct {
	coordinators, storage int
	combined              bool // each node has both roles, and there are as many as coordinators
	replicas              int
	zones                 int // 0 for one each

	tight           bool
	memory          int64
	electionTimeout time.Duration
	latency         time.Duration
	jobs            bool
}

func drawShape() shape {
	s := shape{
		coordinators: machine.Pick(1, 3, 3, 3, 3, 3, 3, 5), storage: machine.Pick(1, 2, 2, 2, 3, 3, 3, 3, 3, 4), combined: machine.OneIn(5),
		zones: machine.Pick(0, 0, 0, 2), tight: machine.OneIn(5), memory: machine.Pick[int64](0, 0, 0, 0, 0, 0, 256<<20, 8<<20), jobs: machine.OneIn(4),
		electionTimeout: machine.Pick(0, 0, 0, 120*time.Millisecond),
		latency:         machine.Pick(100*time.Microsecond, 500*time.Microsecond, 3*time.Millisecond),
	}
	if s.combined {
		s.storage = s.coordinators
	}
	s.replicas = min(s.storage, machine.Pick(1, 2, 2, 2, 2, 2, 2, 3))
	return s
}

// roomy reports whether the backlog outlasts every fault, so that no node loses its slots for being down.
func (s shape) roomy() bool { return !s.tight && (s.memory == 0 || s.memory >= budget.Least) }

// watchHistory is the least that a coordinator keeps for watches.
func (s shape) watchHistory() int {
	share := budget.New(s.memory, budget.Roles{Coordinator: true, Storage: s.combined}).Coordinator.WatchHistory
	if s.tight {
		return min(share, 1<<20)
	}
	return share
}

func (s shape) String() string {
	text := fmt.Sprintf("coordinators %d, storage nodes %d, replicas %d", s.coordinators, s.storage, s.replicas)
	if s.combined {
		text = fmt.Sprintf("nodes %d, replicas %d", s.coordinators, s.replicas)
	}
	if s.zones > 0 {
		text += fmt.Sprint(", zones ", s.zones)
	}
	if s.tight {
		text += ", tight limits"
	}
	if s.memory > 0 {
		text += fmt.Sprintf(", %d MiB", s.memory>>20)
	}
	if s.electionTimeout > 0 {
		text += fmt.Sprint(", election timeout ", s.electionTimeout)
	}
	return text
}
