package main

import (
	"errors"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/hashicorp/go-hclog"
)

// heapFloor is never touched, so it takes no memory. It makes the collector
// wait for this much garbage at least. The live heap of a node or of a load is
// a few MiB, and collecting each time that doubles costs much of the throughput.
var heapFloor []byte

func raiseHeapFloor() {
	if os.Getenv("GOGC") == "" {
		heapFloor = make([]byte, 32<<20)
	}
}

// memoryOffered returns the container's limit or the machine's memory, whichever is
// less, and 0 if neither is known.
func memoryOffered(log hclog.Logger) int64 {
	offered, err := memlimit.FromSystem()
	if err != nil {
		offered = math.MaxUint64
	}
	switch limit, err := memlimit.FromCgroup(); {
	case err == nil:
		offered = min(offered, limit)
	case !errors.Is(err, memlimit.ErrNoLimit) && !errors.Is(err, memlimit.ErrNoCgroup) && !errors.Is(err, memlimit.ErrCgroupsNotSupported):
		log.Warn("cannot tell whether this process has a limit on its memory; if so, give it with --memory", "error", err)
	}
	if offered > math.MaxInt64 {
		return 0
	}
	return int64(offered)
}

// limitHeap has the collector keep this process within total bytes. It leaves some
// for the program's code, for sockets and for pages on their way to the disk.
func limitHeap(total int64) {
	if total > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(total-total/8-32<<20, total/2) + int64(len(heapFloor)))
	}
}

// memoryUsed returns what Go holds of the system's memory.
func memoryUsed() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64()-samples[1].Value.Uint64()) - int64(len(heapFloor))
}
