// Package kv is what a workload asks of the system that it runs on.
package kv

import (
	"context"
	"errors"

	"github.com/sgtdb/sgt/client"
)

// ErrCheckFailed is returned when the store holds what no correct run leaves.
var ErrCheckFailed = errors.New("check failed")

// Pair is a key with its value. In a write, a nil value deletes the key.
type Pair struct{ Key, Value []byte }

// Reader reads within one attempt of a serializable transaction. What it
// returns is the caller's to change. Keys that agree up to their last slash are
// rows of one table, for a system that has tables.
type Reader interface {
	// Get returns the values of keys, nil for an absent one.
	Get(ctx context.Context, keys ...[]byte) ([][]byte, error)
	// Scan returns the pairs in r, which has both bounds.
	Scan(ctx context.Context, r client.Range) ([]Pair, error)
}

// Steps is one attempt of a transaction: reads, each of which may depend on
// those before it, and then the writes to commit.
type Steps func(ctx context.Context, r Reader) (writes []Pair, err error)
