// Package workload puts a load on a transactional store and
// measures it. The workloads know the store only as a Store, so that the same
// code can run on other systems.
package workload

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sgtdb/sgt/internal/workload/kv"
)

const (
	// Prefix begins every key that a workload touches.
	Prefix = "sgt-bench/"

	loaders = 4 // so that a store works on one batch while it syncs another
)

// ErrCheckFailed is returned when the store holds what no correct run leaves.
var ErrCheckFailed = kv.ErrCheckFailed

// Workload is a mix of transactions, with the data that they work on.
type Workload struct {
	name  string
	keys  int
	kinds []string
	data  data
}

// data is what differs between tpcc and the workloads on a table of numbers.
type data interface {
	// batches returns how many transactions load it, and a way to make each.
	batches() (count int, batch func(i int) Txn)
	// loaded is called after the last of them, and ran after each run.
	loaded(commit committer) error
	ran(commits, unknown uint64)
	audit(commit committer) (*Audit, error)
	source(client int, seed uint64) source
}

// source makes the transactions of one client.
type source interface {
	// next draws a transaction, which is valid until the next call, and returns it
	// with the index of its kind.
	next() (txn Txn, kind int)
}

// committer commits a transaction that is not measured.
type committer func(Txn) error

func within(ctx context.Context, store Store, patience time.Duration) committer {
	return func(txn Txn) error {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_, err := store.Commit(ctx, txn)
		return err
	}
}

// Names lists the workloads.
func Names() (names []string) {
	for _, s := range specs {
		names = append(names, s.name)
	}
	return append(names, tpccName)
}

// Size is how much data a workload has, and where. A zero stands for its usual figure.
type Size struct {
	Keys       int    // for tpcc, items
	ValueBytes int    // not for tpcc
	Warehouses int    // only for tpcc
	Under      string // goes before Prefix
}

// New returns the named workload over a number of keys, or over its usual
// number if that is zero.
func New(name string, keys int) (*Workload, error) { return NewSized(name, Size{Keys: keys}) }

// NewSized is New with more to choose.
func NewSized(name string, size Size) (*Workload, error) {
	if strings.EqualFold(name, tpccName) {
		return newTPCC(size)
	}
	for _, s := range specs {
		if strings.EqualFold(s.name, name) {
			return s.build(size)
		}
	}
	return nil, fmt.Errorf("no workload is named %q; use one of %s", name, strings.Join(Names(), ", "))
}

// Keys returns the size of w's table, or tpcc's number of items.
func (w *Workload) Keys() int { return w.keys }

// Load creates the keys that are missing, and reports its progress. Keys of an
// earlier run stay as they are, so several runs can share them. Each batch has
// the time given by patience.
func (w *Workload) Load(ctx context.Context, store Store, patience time.Duration, progress func(percent int)) error {
	var mu sync.Mutex
	done := 0
	count, batch := w.data.batches()
	group, loading := errgroup.WithContext(ctx)
	for first := range loaders {
		group.Go(func() error {
			for i := first; i < count; i += loaders {
				txn := batch(i)
				txn.Label = "load"
				if err := within(loading, store, patience)(txn); err != nil {
					return fmt.Errorf("loading %s: %w", w.name, err)
				}
				mu.Lock()
				done++
				progress(100 * done / count)
				mu.Unlock()
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return w.data.loaded(within(ctx, store, patience))
}

// Audit is the sum of a bank's accounts, or of the counters. For tpcc it is the
// takings of the warehouses, against those of their districts, and Verified
// stands for all four consistency conditions.
type Audit struct {
	Total    int64 `json:"total"`
	Expected int64 `json:"expected_total"`
	Verified bool  `json:"verified"`
}

// Audit returns nil for a workload that has nothing to verify. If the data is
// wrong, the error is ErrCheckFailed, and comes with the audit if there is a total.
func (w *Workload) Audit(ctx context.Context, store Store, patience time.Duration) (*Audit, error) {
	commit := within(ctx, store, patience)
	return w.data.audit(func(txn Txn) error {
		txn.Label = "audit"
		return commit(txn)
	})
}
