package budget

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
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
//
// All leases of a tenant count as one for the first rule, and for the second they
// have one place in the line.
type Room struct {
	*loans
	tenant string // to whom it lends; see For
}

type loans struct {
	share int

	mu       sync.Mutex
	used     int
	byTenant map[string]int // of used
	outside  *Lease
	waiting  []*Lease // none of which fits
}

// NewRoom returns an empty room.
func NewRoom(share int) *Room {
	return &Room{loans: &loans{share: share, byTenant: map[string]int{}}}
}

// For returns the same room, as it lends to a tenant, or for "" to anybody else.
func (r *Room) For(tenant string) *Room {
	if tenant == r.tenant {
		return r
	}
	return &Room{r.loans, tenant}
}

// Lease is bytes of a Room. A nil Lease has none, and cannot grow.
type Lease struct {
	room  *Room
	bytes atomic.Int64 // changed under the room's lock, as is the rest

	wanted       int           // only while it waits
	granted      chan struct{} // likewise
	guard        *time.Timer
	checks, idle int
}

// Open returns an empty lease.
func (r *Room) Open() *Lease { return &Lease{room: r} }

// TryTake returns nil if Take would wait.
func (r *Room) TryTake(bytes int) *Lease {
	l := r.Open()
	if !l.TryGrow(bytes) {
		return nil
	}
	return l
}

// Take waits for room, or until ctx ends. A caller that holds a lease must grow
// that one, and not wait for another of the same room.
func (r *Room) Take(ctx context.Context, bytes int) (*Lease, error) {
	l := r.Open()
	if err := l.Grow(ctx, bytes); err != nil {
		return nil, err
	}
	return l, nil
}

// TryGrow reports false if Grow would wait.
func (l *Lease) TryGrow(bytes int) bool {
	l.room.mu.Lock()
	defer l.room.mu.Unlock()
	return l.room.tryGrant(l, bytes)
}

// Grow waits for that many more bytes, or until ctx ends. Leases that wait for each
// other's bytes all get them in the end, since the one outside the share never waits.
func (l *Lease) Grow(ctx context.Context, bytes int) error {
	r := l.room
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tryGrant(l, bytes) {
		return nil
	}
	granted := make(chan struct{})
	l.wanted, l.granted, r.waiting = bytes, granted, append(r.waiting, l)
	r.mu.Unlock()
	select {
	case <-granted:
	case <-ctx.Done():
	}
	r.mu.Lock()
	if l.granted == nil {
		return nil
	}
	l.granted, r.waiting = nil, slices.DeleteFunc(r.waiting, func(other *Lease) bool { return other == l })
	return context.Cause(ctx)
}

func (r *Room) tryGrant(l *Lease, bytes int) bool {
	held := max(l.Bytes(), r.byTenant[l.room.tenant])
	switch {
	case bytes == 0, r.outside == l:
	case bytes <= (r.share-r.used-held)/2:
		l.room.count(bytes)
	case r.outside == nil:
		r.outside = l
		l.room.count(-l.Bytes())
	default:
		return false
	}
	l.bytes.Add(int64(bytes))
	if l.granted != nil {
		close(l.granted)
		l.granted = nil
	}
	return true
}

// count adds to what is lent within the share.
func (r *Room) count(bytes int) {
	r.used += bytes
	if r.tenant == "" {
		return
	}
	r.byTenant[r.tenant] += bytes
	if r.byTenant[r.tenant] == 0 {
		delete(r.byTenant, r.tenant)
	}
}

// sendBack moves the waiting leases of r's tenant to the end of the line.
func (r *Room) sendBack() {
	if r.tenant == "" {
		return
	}
	var own, others []*Lease
	for _, l := range r.waiting {
		if l.room.tenant == r.tenant {
			own = append(own, l)
		} else {
			others = append(others, l)
		}
	}
	r.waiting = append(others, own...)
}

// Use returns the bytes that are lent, and how many callers wait.
func (r *Room) Use() (bytes, waiting int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.used + r.outside.Bytes(), len(r.waiting)
}

// Room returns the room that l is in.
func (l *Lease) Room() *Room { return l.room }

// Bytes returns the size of l.
func (l *Lease) Bytes() int {
	if l == nil {
		return 0
	}
	return int(l.bytes.Load())
}

// Outside reports whether l lies outside the share, and so can grow without waiting.
func (l *Lease) Outside() bool {
	if l.Bytes() == 0 {
		return false
	}
	l.room.mu.Lock()
	defer l.room.mu.Unlock()
	return l.room.outside == l
}

// Release empties l, which must not be waiting.
func (l *Lease) Release() {
	if l == nil {
		return
	}
	r := l.room
	r.mu.Lock()
	defer r.mu.Unlock()
	l.unguard()
	bytes := int(l.bytes.Swap(0))
	if r.outside == l {
		r.outside = nil
		r.sendBack()
	} else {
		r.count(-bytes)
	}
	if bytes > 0 {
		r.waiting = slices.DeleteFunc(r.waiting, func(next *Lease) bool { return r.tryGrant(next, next.wanted) })
	}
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
	if l.guard != nil {
		return
	}
	l.checks, l.idle = 0, 0
	l.guard = time.AfterFunc(checkEvery, func() {
		inTheWay := l.check()
		if inTheWay {
			drop()
		}
	})
}

// check counts one look of the guard, and sets the next unless l is in the way.
func (l *Lease) check() (inTheWay bool) {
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
