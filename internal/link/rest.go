package link

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
)

// A client that has been idle for restAfter says that it rests. Until its next message
// each side then sends a sign of life after each restingBeat, and looks for the other's every
// restingLook. An older client never rests.
const (
	restAfter   = time.Second
	restingLook = 40 * time.Second
)

// restingBeat varies, so that clients that came together do not wake together.
func restingBeat() time.Duration { return 15*time.Second + rand.N(15*time.Second) }

// rest is whether a session rests. The zero value does not.
type rest struct{ ended atomic.Pointer[chan struct{}] }

func (r *rest) begin() { r.ended.CompareAndSwap(nil, new(make(chan struct{}))) }

func (r *rest) lasts() bool { return r.ended.Load() != nil }

func (r *rest) end() {
	if !r.lasts() {
		return
	}
	if ended := r.ended.Swap(nil); ended != nil {
		close(*ended)
	}
}

// pause waits for long while the session rests, and otherwise for short. It reports
// false if ctx ends first.
func (r *rest) pause(ctx context.Context, long, short time.Duration) bool {
	return r.sleep(ctx, long) || wake.Sleep(ctx, short)
}

// sleep waits for long, and reports true, if the session rests all that time.
// Otherwise it returns as soon as the session is awake or ctx has ended.
func (r *rest) sleep(ctx context.Context, long time.Duration) bool {
	ended := r.ended.Load()
	if ended == nil {
		return false
	}
	timer := time.NewTimer(long)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-*ended:
	case <-ctx.Done():
	}
	return false
}
