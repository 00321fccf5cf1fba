package backend

import (
	"context"
	"log/slog"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// An expiry by sgt itself would leave no past record, so each process deletes what is due by its own clock.
const (
	duePage        = 256
	expiriesAtOnce = 16
	expiryRetry    = time.Second
	// longestSleep bounds the delay after the clock has jumped.
	longestSleep = time.Minute
)

// alarm is the earliest deadline that has been set since it last rang.
type alarm struct {
	mu       sync.Mutex
	deadline int64 // in Unix milliseconds
	earlier  chan struct{}
}

func newAlarm() *alarm { return &alarm{deadline: math.MaxInt64, earlier: make(chan struct{}, 1)} }

func (a *alarm) set(deadline int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if deadline >= a.deadline {
		return
	}
	a.deadline = deadline
	select {
	case a.earlier <- struct{}{}:
	default:
	}
}

// wait reports false if ctx ends before the alarm rings.
func (a *alarm) wait(ctx context.Context) bool {
	for ctx.Err() == nil {
		a.mu.Lock()
		left := a.deadline - time.Now().UnixMilli()
		if left <= 0 {
			a.deadline = math.MaxInt64
			a.mu.Unlock()
			return true
		}
		a.mu.Unlock()
		select {
		case <-time.After(time.Duration(min(left, longestSleep.Milliseconds())) * time.Millisecond):
		case <-a.earlier:
		case <-ctx.Done():
		}
	}
	return false
}

func (b *Backend) expireLeases(ctx context.Context) error {
	for b.alarm.wait(ctx) {
		if err := b.expireDue(ctx); err != nil && ctx.Err() == nil {
			slog.Warn("could not expire leases, and will try again", "error", err)
			b.alarm.set(time.Now().Add(expiryRetry).UnixMilli())
		}
	}
	return ctx.Err()
}

// expireDue deletes a page of the objects that are due, and sets the alarm for the rest.
func (b *Backend) expireDue(ctx context.Context) error {
	page := b.keys.all(dueKeys)
	page.Limit = duePage
	snap, err := b.snapshot(ctx, page)
	if err != nil {
		return err
	}
	defer snap.Close()
	var expiries errgroup.Group
	expiries.SetLimit(expiriesAtOnce)
	next := int64(math.MaxInt64)
	for key, err := range snap.Keys(ctx, page) {
		var name string
		if err == nil {
			next, name, err = b.keys.parseDue(key)
		}
		if err != nil {
			expiries.Go(func() error { return err })
			break
		}
		if next > time.Now().UnixMilli() {
			break
		}
		deadline := next
		expiries.Go(func() error { return b.expire(ctx, name, deadline) })
	}
	if err := expiries.Wait(); err != nil {
		return err
	}
	b.alarm.set(next)
	return nil
}

// expire spares an object that has been written again meanwhile.
func (b *Backend) expire(ctx context.Context, name string, deadline int64) error {
	out, err := b.apply(ctx, write{name: name, deletes: true, applies: func(old *object) bool { return old != nil && old.deadline == deadline }})
	if err == nil && !out.applied { // its key is gone too, unless another program has deleted the object
		_, err = b.db.Delete(ctx, b.keys.due(deadline, name))
	}
	return err
}
