package httpapi

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/budget"
)

const (
	// freeBytes is what a request or a transaction may hold without room. Their numbers are bounded.
	freeBytes = 4 << 10
	// pieceBytes is what a reader must take to show that it has not stalled.
	pieceBytes = 16 << 10
)

// account is what one request or one transaction holds of a room. It is for one
// goroutine at a time.
type account struct {
	lease   *budget.Lease
	bytes   int
	largest int
	// It waits for room until ctx ends or for so long, unless patience is 0.
	ctx      context.Context
	patience time.Duration
}

func (a *account) take(bytes int) error {
	if bytes > a.largest-a.bytes {
		return tooLarge.because("too large: it takes over %d bytes of memory, which is all that this node has for one request; split it, or raise --memory", a.largest)
	}
	more := max(a.bytes+bytes-freeBytes, 0) - a.lease.Bytes()
	if more > 0 && !a.lease.TryGrow(more) && !a.await(more) {
		return busy.because("other requests and open transactions hold this node's memory; try again, or raise --memory")
	}
	a.bytes += bytes
	return nil
}

func (a *account) await(bytes int) bool {
	if a.patience == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(a.ctx, a.patience)
	defer cancel()
	return a.lease.Grow(ctx, bytes) == nil
}

// handOver leaves a empty, and returns what it held.
func (a *account) handOver() *budget.Lease {
	held := a.lease
	a.lease, a.bytes = held.Room().Open(), 0
	return held
}

func (a *account) release() {
	a.lease.Release()
	a.bytes = 0
}

// cutter ends a request's reads or writes from another goroutine, but not once its
// handler has returned: the connection may have another request by then.
type cutter struct {
	mu      sync.Mutex
	control *http.ResponseController
}

func (c *cutter) cutReads()  { c.cut((*http.ResponseController).SetReadDeadline) }
func (c *cutter) cutWrites() { c.cut((*http.ResponseController).SetWriteDeadline) }

func (c *cutter) cut(setDeadline func(*http.ResponseController, time.Time) error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.control != nil {
		_ = setDeadline(c.control, time.Now()) // fails only if the connection is gone
	}
}

func (c *cutter) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.control = nil
}

// guardedWriter drops a caller who does not take an answer whose room others wait for.
type guardedWriter struct {
	http.ResponseWriter
	memory *account
	cutter *cutter
}

func (w guardedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w guardedWriter) Write(p []byte) (written int, err error) {
	lease := w.memory.lease
	if lease.Bytes() == 0 {
		return w.ResponseWriter.Write(p)
	}
	lease.Guard(w.cutter.cutWrites)
	for piece := range slices.Chunk(p, pieceBytes) {
		n, err := w.ResponseWriter.Write(piece)
		if written += n; err != nil {
			return written, err
		}
		lease.Moved()
	}
	return written, nil
}
