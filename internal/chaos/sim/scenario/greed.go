//go:build linux

package scenario

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/chaos/sim/machine"
)

// Greedy clients, which keep to every documented limit. What becomes of their own
// calls does not matter; the other clients must get on beside them.

// greedy runs a client for a while, and kills it.
func (s *strike) greedy(program func(context.Context, *client.DB)) bool {
	if s.load == nil {
		return false
	}
	s.hit()
	defer s.clients.start(s.peers(), func(ctx context.Context, db *client.DB) {
		program(ctx, db)
		select {} // with all that it has opened
	}).Kill()
	s.last()
	return true
}

func greedyKey(i int) []byte { return fmt.Appendf(nil, "%sgreedy/%d", load.AsidePrefix, i) }

var greedyKeys = client.Prefix([]byte(load.AsidePrefix + "greedy/"))

// put writes some values under the greedy clients' few keys.
func (s *strike) put(ctx context.Context, db *client.DB, values, valueBytes int) {
	const keys, overhead = 64, 100
	s.load.CountAside(values * (valueBytes + overhead))
	_ = db.Update(ctx, func(tx *client.Tx) (err error) {
		for i := 0; i < values && err == nil; i++ {
			err = tx.Put(greedyKey(rand.N(keys)), make([]byte, valueBytes))
		}
		return err
	})
}

func (s *strike) bulkLoad() bool {
	return s.greedy(func(ctx context.Context, db *client.DB) {
		for range 1 + rand.N(6) {
			go s.put(ctx, db, 1+rand.N(8), machine.Pick(16<<10, 128<<10))
		}
	})
}

func (s *strike) flood() bool {
	return s.greedy(func(ctx context.Context, db *client.DB) {
		patience := machine.Pick(20*time.Millisecond, time.Second)
		for range 300 {
			go func() {
				ctx, cancel := context.WithTimeout(ctx, patience)
				defer cancel()
				s.put(ctx, db, 1, 2<<10)
			}()
			time.Sleep(machine.Between(0, 200*time.Microsecond))
		}
	})
}

// hoard keeps snapshots, transactions and watches that it never comes back to.
func (s *strike) hoard() bool {
	return s.greedy(func(ctx context.Context, db *client.DB) {
		for i := range machine.Pick(20, 300) {
			go func() { _, _ = db.Snapshot(ctx, greedyKeys) }()
			go func() { _, _ = db.Begin().Get(ctx, greedyKey(i)) }()
			go func() {
				for range db.Watch(ctx, greedyKeys, client.Now) {
					select {}
				}
			}()
		}
	})
}
