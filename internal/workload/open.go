package workload

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/client"
)

// MaxRate bounds the transactions a second of an open loop.
const MaxRate = 10_000_000

// OpenLoop is a load that does not slow down when the store does.
type OpenLoop struct {
	Rate     int           // transactions that begin each second
	Deadline time.Duration // for each, from when it is due
}

// Missed counts the transactions of an open loop that were not acknowledged.
type Missed struct {
	Rate        int    `json:"rate"`
	Unavailable uint64 `json:"unavailable"` // that did not commit
	Unknown     uint64 `json:"unknown"`     // that may have
}

// StartOpen begins transactions at a steady rate, until Stop. It adds a client
// whenever all are busy, and beyond MaxClients counts the transaction as unavailable.
func (w *Workload) StartOpen(ctx context.Context, connections []Store, loop OpenLoop) *Run {
	r := w.StartOver(ctx, connections, 0)
	r.missed = &Missed{Rate: loop.Rate}
	r.wg.Go(func() {
		idle := make(chan time.Duration)
		defer close(idle)
		clients := 0
		for n := 0; !r.stopping.Load(); n++ {
			due := time.Duration(float64(n) / float64(loop.Rate) * float64(time.Second))
			time.Sleep(due - time.Since(r.began))
			select {
			case idle <- due:
				continue
			default:
			}
			if clients == MaxClients {
				r.miss(client.ErrUnavailable)
				continue
			}
			store, source := connections[clients%len(connections)], w.data.source(clients, rand.Uint64())
			clients++
			r.mu.Lock()
			r.clients = clients
			r.mu.Unlock()
			r.wg.Go(func() {
				for due, more := due, true; more; due, more = <-idle {
					r.try(store, source, due, loop.Deadline)
				}
			})
		}
	})
	return r
}

func (r *Run) try(store Store, source source, due, deadline time.Duration) {
	ctx, cancel := context.WithDeadline(r.ctx, r.began.Add(due+deadline))
	defer cancel()
	txn, kind := source.next()
	aborts, err := store.Commit(ctx, txn)
	switch {
	case err == nil:
		r.record(kind, aborts, due)
	case errors.Is(err, context.DeadlineExceeded):
		r.miss(err)
	default:
		r.fail(err)
	}
}

func (r *Run) miss(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if errors.Is(err, client.ErrUnknownOutcome) {
		r.missed.Unknown++
	} else {
		r.missed.Unavailable++
	}
}
