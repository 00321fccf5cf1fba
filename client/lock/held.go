package lock

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	renewalsPerTTL = 4
	// A holder gives up this part of the ttl early: for clocks that run at different
	// rates, and as time to stop its work.
	marginsPerTTL = 10
	// retriesPerTTL paces renewals that fail at once.
	retriesPerTTL = 20
)

var (
	errOverdue  = fmt.Errorf("%w: it was not renewed in time", ErrLost)
	errGone     = fmt.Errorf("%w: its key has expired, or somebody has changed it", ErrLost)
	errReleased = fmt.Errorf("%w: it has been released", ErrLost)
)

// Held is one period of holding a lock. It is safe for all goroutines.
type Held struct {
	claim *claim
	token uint64
	lease *lease
	ended chan struct{} // closed when the renewals have stopped
}

// lease is a context that ends at a time which renewals move on.
type lease struct {
	context.Context
	end   context.CancelCauseFunc
	until atomic.Pointer[time.Time]
}

// Err and Done look at the clocks themselves, since after a pause the caller may run before the timer does.
func (l *lease) Err() error {
	l.endIfOverdue()
	return l.Context.Err()
}

func (l *lease) Done() <-chan struct{} {
	l.endIfOverdue()
	return l.Context.Done()
}

// endIfOverdue asks the wall clock too, as the monotonic one may stand still while the machine sleeps.
func (l *lease) endIfOverdue() {
	now, until := time.Now(), *l.until.Load()
	if !now.Before(until) || !now.Round(0).Before(until) {
		l.end(errOverdue)
	}
}

// extend counts from before a commit was sent. The cluster counts from later, and never expires a key early.
func (l *lease) extend(sent time.Time, ttl time.Duration) {
	until := sent.Add(ttl - ttl/marginsPerTTL)
	l.until.Store(&until)
}

func hold(ctx context.Context, c *claim, token uint64, sent time.Time) *Held {
	h := &Held{claim: c, token: token, lease: &lease{}, ended: make(chan struct{})}
	h.lease.Context, h.lease.end = context.WithCancelCause(context.WithoutCancel(ctx))
	h.lease.extend(sent, c.ttl)
	go h.keepAlive(sent)
	return h
}

func (h *Held) keepAlive(renewed time.Time) {
	defer close(h.ended)
	ttl := h.claim.ttl
	left := func() time.Duration { return time.Until(*h.lease.until.Load()) }
	timer := time.AfterFunc(left(), func() { h.lease.end(errOverdue) })
	defer timer.Stop()
	for next := renewed.Add(ttl / renewalsPerTTL); wake.Sleep(h.lease, time.Until(next)); {
		sent, err := h.renew()
		switch {
		case h.lease.Err() != nil:
		case errors.Is(err, ErrLost):
			h.lease.end(err)
		case errors.Is(err, client.ErrClosed):
			h.lease.end(fmt.Errorf("%w: its DB is %w", ErrLost, client.ErrClosed))
		case err != nil: // an unknown outcome too: only an answer extends the lease
			next = time.Now().Add(ttl / retriesPerTTL)
		default:
			h.lease.extend(sent, ttl)
			timer.Reset(left())
			next = sent.Add(ttl / renewalsPerTTL)
		}
	}
}

func (h *Held) renew() (sent time.Time, err error) {
	c := h.claim
	err = c.db.Update(h.lease, func(tx *client.Tx) error {
		value, err := read(h.lease, tx, c.holder)
		if err != nil {
			return err
		}
		if !bytes.Equal(value, c.value) {
			return errGone
		}
		sent = time.Now()
		return tx.PutTTL(c.holder, c.value, c.ttl)
	})
	return sent, err
}

// Token is higher than that of every earlier holder. Send it with each request to
// another system, which must refuse a token below the highest that it has seen.
func (h *Held) Token() uint64 { return h.token }

// Context ends at Release, and a tenth of the ttl before the lock could expire if no
// renewal has been answered by then. While its Err is nil, nobody else has the lock,
// provided that nobody writes the lock's keys directly, and that one of this machine's
// clocks keeps within a tenth of the cluster's rate. A wall clock that jumps ahead can
// end it early. It has the values of the context that Acquire was given.
func (h *Held) Context() context.Context { return h.lease }

// Check fences tx: if Check returns nil and tx commits, tx comes before the next holder's
// Acquire in the serial order, however long this process pauses, and whatever its clocks do.
// Otherwise return its error, which matches ErrLost unless the read has failed.
func (h *Held) Check(ctx context.Context, tx *client.Tx) error {
	if h.lease.Err() != nil {
		return context.Cause(h.lease)
	}
	id, err := read(ctx, tx, h.claim.fence)
	if err == nil && !bytes.Equal(id, h.claim.id) {
		return errGone
	}
	return err
}

// Release ends the context, and then hands the lock on, so stop the work first. It
// returns ErrLost if the lock was lost before. If it fails otherwise, the lock expires.
// It never affects a later holder, and may be called twice.
func (h *Held) Release(ctx context.Context) error {
	sure := h.lease.Err() == nil
	h.lease.end(errReleased)
	<-h.ended
	ctx, cancel := context.WithTimeout(ctx, h.claim.ttl) // by then it has expired
	defer cancel()
	var held bool
	err := h.claim.db.Update(ctx, func(tx *client.Tx) (err error) {
		held, err = h.claim.vacate(ctx, tx)
		return err
	})
	if cause := context.Cause(h.lease); !errors.Is(cause, errReleased) {
		return cause
	}
	if err == nil && sure && !held {
		return errGone
	}
	return err
}
