package budget

import (
	"context"
	"slices"
	"sync"
	"time"
)

// A guarded lease is looked at every checkEvery. Counting checks, not time,
// forgives a peer for the pauses of this process.
const (
	checkEvery    = 200 * time.Millisecond
	stalledChecks = 3
	longestChecks = int(30 * time.Second / checkEvery)
)

// Room lends out one share. It is safe for all goroutines.
//
// A lease must leave as much free as it takes, so large ones never shut out small
// ones. One more lease, of any size, lies outside the share and goes to whoever has
// waited longest, so small ones never starve a large one.
type Room struct {
	share int

	mu      sync.Mutex
	used    int
	outside *Lease
	waiting []*Lease // none of which fits
}

// NewRoom returns an empty room.
func NewRoom(share int) *Room { return &Room{share: share} }

// Lease is bytes of a Room. A nil Lease has none.
type Lease struct {
	room    *Room
	bytes   int
	granted chan struct{} // only if it had to wait

	// These are under the room's lock.
	held         bool
	guard        *time.Timer
	checks, idle int
}

// TryTake returns nil if Take would wait.
func (r *Room) TryTake(bytes int) *Lease {
	l := &Lease{room: r, bytes: bytes}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.grant(l) {
		return nil
	}
	return l
}

// Take waits for room, or until ctx ends. A caller that holds a lease must not
// wait for another of the same room.
func (r *Room) Take(ctx context.Context, bytes int) (*Lease, error) {
	l := &Lease{room: r, bytes: bytes}
	r.mu.Lock()
	if r.grant(l) {
		r.mu.Unlock()
		return l, nil
	}
	l.granted = make(chan struct{})
	r.waiting = append(r.waiting, l)
	r.mu.Unlock()
	select {
	case <-l.granted:
		return l, nil
	case <-ctx.Done():
		l.Release()
		return nil, context.Cause(ctx)
	}
}

func (r *Room) grant(l *Lease) bool {
	switch {
	case l.bytes <= (r.share-r.used)/2:
		r.used += l.bytes
	case r.outside == nil:
		r.outside = l
	default:
		return false
	}
	l.held = true
	if l.granted != nil {
		close(l.granted)
	}
	return true
}

// Use returns the bytes that are lent, and how many callers wait.
func (r *Room) Use() (bytes, waiting int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.used + r.outside.Bytes(), len(r.waiting)
}

// Bytes returns the size of l.
func (l *Lease) Bytes() int {
	if l == nil {
		return 0
	}
	return l.bytes
}

// Release gives l back. Only the first call counts.
func (l *Lease) Release() {
	if l == nil {
		return
	}
	r := l.room
	r.mu.Lock()
	defer r.mu.Unlock()
	l.unguard()
	switch {
	case !l.held:
		r.waiting = slices.DeleteFunc(r.waiting, func(other *Lease) bool { return other == l })
		return
	case r.outside == l:
		r.outside = nil
	default:
		r.used -= l.bytes
	}
	l.held = false
	r.waiting = slices.DeleteFunc(r.waiting, r.grant)
}

// Guard is for the time in which l's bytes cross the network, at a peer's pace. If
// others wait for room, and the bytes have stopped for 0.6 s or have taken 30 s, it
// calls drop, which must make the holder release l. It lasts until Unguard or Release.
func (l *Lease) Guard(drop func()) {
	if l == nil {
		return
	}
	l.room.mu.Lock()
	defer l.room.mu.Unlock()
	l.unguard()
	l.checks, l.idle = 0, 0
	l.guard = time.AfterFunc(checkEvery, func() {
		if l.inTheWay() {
			drop()
		}
	})
}

func (l *Lease) inTheWay() bool {
	l.room.mu.Lock()
	defer l.room.mu.Unlock()
	if l.guard == nil {
		return false
	}
	l.checks++
	l.idle++
	if len(l.room.waiting) > 0 && (l.idle > stalledChecks || l.checks > longestChecks) {
		return true
	}
	l.guard.Reset(checkEvery)
	return false
}

// Moved tells the guard that some of the bytes have crossed.
func (l *Lease) Moved() {
	if l != nil {
		l.room.mu.Lock()
		defer l.room.mu.Unlock()
		l.idle = 0
	}
}

// Unguard says that the peer has done its part.
func (l *Lease) Unguard() {
	if l != nil {
		l.room.mu.Lock()
		defer l.room.mu.Unlock()
		l.unguard()
	}
}

func (l *Lease) unguard() {
	if l.guard != nil {
		l.guard.Stop()
		l.guard = nil
	}
}
