// Package fault lets a node that was started for fault testing break itself:
// its connections, its disk, or its life at a chosen point. None of it needs root.
package fault

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Point is a place on the commit path where a trap can be set.
type Point string

// At these points a trap kills the process.
const (
	Decided     Point = "decided"      // a leader has decided commits, and not appended them
	Appended    Point = "appended"     // it has appended them, and not answered
	Applied     Point = "applied"      // a storage node has applied writes, and not flushed them
	MidSnapshot Point = "mid-snapshot" // a coordinator has written part of a Raft snapshot
)

// CutAnswer is like Appended, but the leader only cuts its clients' connections.
const CutAnswer Point = "cut-answer"

// Everybody stands for all peers, clients among them.
const Everybody = "*"

// Injector holds the faults of one node. A nil Injector has none.
type Injector struct {
	setting sync.Mutex
	now     atomic.Pointer[rules] // nil while there are none
}

type rules struct {
	*wire.Faults
	replaced chan struct{}
	links    slowLinks
}

// Set replaces the faults, and returns the previous ones.
func (in *Injector) Set(f *wire.Faults) (*wire.Faults, error) {
	if !slices.Contains([]Point{"", Decided, Appended, Applied, MidSnapshot, CutAnswer}, Point(f.Trap)) {
		return nil, fmt.Errorf("there is no point named %q", f.Trap)
	}
	in.setting.Lock()
	defer in.setting.Unlock()
	return in.set(f), nil
}

func (in *Injector) set(f *wire.Faults) *wire.Faults {
	var next *rules
	if f.SizeVT() > 0 {
		next = &rules{Faults: f, replaced: make(chan struct{})}
	}
	old := in.now.Swap(next)
	if old == nil {
		return new(wire.Faults)
	}
	close(old.replaced)
	return old.Faults
}

// Faults returns the faults in force, or nil.
func (in *Injector) Faults() *wire.Faults {
	if in != nil {
		if now := in.now.Load(); now != nil {
			return now.Faults
		}
	}
	return nil
}

// Armed reports whether a trap is set at p.
func (in *Injector) Armed(p Point) bool { return Point(in.Faults().GetTrap()) == p }

// Spring reports whether a trap was set at p, and removes it.
func (in *Injector) Spring(p Point) bool {
	if !in.Armed(p) {
		return false
	}
	in.setting.Lock()
	defer in.setting.Unlock()
	if !in.Armed(p) {
		return false
	}
	rest := in.Faults().CloneVT()
	rest.Trap = ""
	in.set(rest)
	return true
}

// Crash kills the process if a trap is set at p.
func (in *Injector) Crash(p Point) {
	if in.Spring(p) {
		fmt.Fprintf(os.Stderr, "crashing on request at the point %q\n", p)
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL) // cannot fail
		select {}
	}
}

// Disk comes before each write to the disk. It takes as long as a slow or hung
// disk would, and returns the error that the write should fail with, or nil.
func (in *Injector) Disk() error {
	for in != nil {
		now := in.now.Load()
		switch {
		case now == nil:
			return nil
		case now.FullDisk:
			return syscall.ENOSPC
		case !now.HungDisk:
			select {
			case <-time.After(time.Duration(now.DiskDelayMs) * time.Millisecond):
			case <-now.replaced:
			}
			return nil
		}
		<-now.replaced
	}
	return nil
}
