package workload

import (
	"context"

	"github.com/sgtdb/sgt/client"
)

// Pair is one write.
type Pair struct{ Key, Value []byte }

// Txn is one round of reads, and then writes that may depend on them.
type Txn struct {
	Reads [][]byte
	// Decide is called once in each attempt with the values of Reads, nil for an
	// absent key. Its result is valid until the next call.
	Decide func(values [][]byte) ([]Pair, error)
}

// Store is a system under load. It is safe for all goroutines.
type Store interface {
	// Commit tries txn until it commits, and returns how many attempts aborted.
	Commit(ctx context.Context, txn Txn) (aborts int, err error)
}

// SGT is the Store of an sgt cluster.
type SGT struct{ DB *client.DB }

// Commit implements Store.
func (s SGT) Commit(ctx context.Context, txn Txn) (aborts int, err error) {
	attempts := 0
	err = s.DB.Update(ctx, func(tx *client.Tx) error {
		attempts++
		values, err := tx.GetMany(ctx, txn.Reads...)
		if err != nil {
			return err
		}
		writes, err := txn.Decide(values)
		if err != nil {
			return err
		}
		for _, w := range writes {
			if err := tx.Put(w.Key, w.Value); err != nil {
				return err
			}
		}
		return nil
	})
	return max(attempts-1, 0), err
}
