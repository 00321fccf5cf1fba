package workload

import (
	"context"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

// Pair is one write.
type Pair = kv.Pair

// Txn is a transaction. Most are one round of reads and then writes, given by
// Reads and Decide, which lets a system send all that it can at once.
type Txn struct {
	Label    string
	ReadOnly bool

	Reads [][]byte
	// Decide is called once in each attempt with the values of Reads, nil for an
	// absent key. Its result is valid until the next call.
	Decide func(values [][]byte) ([]Pair, error)

	// Steps takes the place of both in a transaction of several rounds.
	Steps kv.Steps

	// Increments are keys to which the store adds 1 without a read. Only SGT does so.
	Increments [][]byte
}

// Attempt does the reads of one attempt, and returns its writes.
func (t Txn) Attempt(ctx context.Context, r kv.Reader) ([]Pair, error) {
	if t.Steps != nil {
		return t.Steps(ctx, r)
	}
	values, err := r.Get(ctx, t.Reads...)
	if err != nil {
		return nil, err
	}
	return t.Decide(values)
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
	if txn.ReadOnly && txn.Steps == nil {
		return 0, s.readOnce(ctx, txn)
	}
	attempts := 0
	attempt := func(tx *client.Tx) error {
		attempts++
		tx.SetLabel(txn.Label)
		writes, err := txn.Attempt(ctx, sgtReader{tx})
		for i := 0; i < len(writes) && err == nil; i++ {
			if w := writes[i]; w.Value == nil {
				err = tx.Delete(w.Key)
			} else {
				err = tx.Put(w.Key, w.Value)
			}
		}
		for i := 0; i < len(txn.Increments) && err == nil; i++ {
			err = tx.Add(txn.Increments[i], 1)
		}
		return err
	}
	if txn.ReadOnly {
		err = s.DB.View(ctx, attempt)
	} else {
		err = s.DB.Update(ctx, attempt)
	}
	return max(attempts-1, 0), err
}

// readOnce runs a transaction that is one round of reads, which cannot conflict.
func (s SGT) readOnce(ctx context.Context, txn Txn) error {
	values, err := s.DB.GetMany(ctx, txn.Reads...)
	if err != nil {
		return err
	}
	writes, err := txn.Decide(values)
	if err == nil && len(writes) > 0 {
		return client.ErrReadOnly
	}
	return err
}

type sgtReader struct{ tx *client.Tx }

func (r sgtReader) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return r.tx.GetMany(ctx, keys...)
}

func (r sgtReader) Scan(ctx context.Context, span client.Range) (pairs []Pair, _ error) {
	for pair, err := range r.tx.Scan(ctx, span) {
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, Pair(pair))
	}
	return pairs, nil
}
