package main

import (
	"context"
	"errors"

	"github.com/sgtdb/sgt/internal/workload"
)

// maxConnections bounds a pool, and the clients that have a connection each.
const maxConnections = 256

// connections is what the clients of one run are spread over.
type connections struct {
	stores []workload.Store
	close  func() // may be nil
}

// connector opens them anew for each run, since the heartbeats of hundreds of
// idle connections would cost the system whose turn it is.
type connector func(context.Context) (connections, error)

// trial runs a row briefly on a store.
type trial func(workload.Store) (workload.Result, error)

// lasting is the connector of stores that are open already.
func lasting(stores ...workload.Store) connector {
	return func(context.Context) (connections, error) { return connections{stores: stores}, nil }
}

// oneEach dials a connection for each client.
func oneEach(clients int, dial func(context.Context) (_ workload.Store, hangUp func() error, _ error)) connector {
	return func(ctx context.Context) (c connections, _ error) {
		var hangUps []func() error
		c.close = func() {
			for _, hangUp := range hangUps {
				_ = hangUp() // the run is over
			}
		}
		for range clients {
			store, hangUp, err := dial(ctx)
			if err != nil {
				c.close()
				return connections{}, err
			}
			c.stores, hangUps = append(c.stores, store), append(hangUps, hangUp)
		}
		return c, nil
	}
}

// fastestPool doubles a pool until it reaches limit, or that clearly hurts.
func fastestPool(limit int, try trial, pool func(size int) (workload.Store, error)) (best int, _ error) {
	bestRate := 0.0
	for size := 1; ; size = min(2*size, limit) {
		store, err := pool(size)
		if err != nil {
			return 0, err
		}
		figures, err := try(store)
		if err != nil {
			return 0, err
		}
		if figures.TxnPerSecond >= bestRate {
			best, bestRate = size, figures.TxnPerSecond
		}
		if size == limit || size >= 16 && figures.TxnPerSecond < 0.7*bestRate {
			return best, nil
		}
	}
}

// gated lets only so many transactions run at once, as a pool of connections
// does. Waiting counts as latency.
type gated struct {
	store   workload.Store
	running chan struct{}
}

func gate(store workload.Store, size int) workload.Store {
	return gated{store, make(chan struct{}, size)}
}

func (g gated) Commit(ctx context.Context, txn workload.Txn) (int, error) {
	g.running <- struct{}{} // those that run leave when ctx ends
	defer func() { <-g.running }()
	return g.store.Commit(ctx, txn)
}

var errReadOnlyWrote = errors.New("a read-only transaction wrote")
