package main

import "os"

// heapFloor is never touched, so it takes no memory. It makes the collector
// wait for this much garbage at least. The live heap of a node or of a load is
// a few MiB, and collecting each time that doubles costs much of the throughput.
var heapFloor []byte //nolint:unused // it only has to exist

func raiseHeapFloor() {
	if os.Getenv("GOGC") == "" {
		heapFloor = make([]byte, 32<<20)
	}
}
