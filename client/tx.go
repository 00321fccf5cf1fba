package client

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
)

// Tx is a transaction. It is for one goroutine at a time.
//
// An invalid argument, a context that ends during a read, or ErrNotNumber or
// ErrUnsupported from a read, fails only that call. Any other error ends the transaction.
type Tx struct {
	db       *DB
	readOnly bool
	ended    bool
	failure  error

	history  history
	local    local
	writes   writeSet // once local has been drained
	bytes    int
	position uint64

	checks   int         // requests to the leader so far
	scanning *scanner    // has covered keys that are not in the history yet
	frozen   *fetch.View // see freeze

	readCommitted bool // see strategy.oneRead

	// What the leader said with a conflict.
	runMs       uint32
	mayTakeTurn bool
}

// ID returns the name that the transaction has in cycles.
func (tx *Tx) ID() string { return txnName(tx.db.id, tx.history.id) }

// SetLabel names the transaction in cycles and on the dashboard, by what it does:
// "checkout", say. Only the first 128 bytes count.
func (tx *Tx) SetLabel(label string) {
	label = wire.CutLabel(label)
	if tx.checks == 0 { // the session has not seen the history
		tx.history.label = label
	} else {
		tx.db.leader.edit(func() { tx.history.label = label })
	}
}

// Get returns the value of key, or ErrNotFound. An empty value is a value. A
// key that the transaction has got or written before is answered locally.
func (tx *Tx) Get(ctx context.Context, key []byte) ([]byte, error) {
	return one(tx.GetMany(ctx, key))
}

func one(values [][]byte, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	if values[0] == nil {
		return nil, ErrNotFound
	}
	return values[0], nil
}

// GetMany is Get for several keys in one round. The value of an absent key is
// nil, and that of any other is not.
func (tx *Tx) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	if err := tx.usable(); err != nil {
		return nil, err
	}
	unread := make([][]byte, 0, len(keys))
	for _, key := range keys {
		if err := wire.CheckKey(key); err != nil {
			return nil, err
		}
		if tx.local.find(key) == nil {
			unread = append(unread, key)
		}
	}
	if len(unread) > 0 {
		slices.SortFunc(unread, bytes.Compare)
		if err := tx.read(ctx, slices.CompactFunc(unread, bytes.Equal)); err != nil {
			return nil, err
		}
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		value := tx.local.find(key).value
		if a, added := tx.local.adds[string(key)]; added {
			var err error
			if value, err = a.onto(key, value); err != nil {
				return nil, err
			}
		}
		if value != nil {
			values[i] = tx.local.keep(value)
		}
	}
	return values, nil
}

func (tx *Tx) send(ctx context.Context, c *call) error {
	if err := expired(ctx); err != nil {
		return err
	}
	tx.checks++
	c.history = &tx.history
	tx.db.leader.submit(c)
	return nil
}

// await ends the transaction if the leader does.
func (tx *Tx) await(ctx context.Context, c *call) error {
	if err := tx.db.leader.wait(ctx, c); err != nil {
		return err
	}
	tx.failure, tx.ended = errorOf(c.reply), c.ends()
	tx.readCommitted = c.reply.Committed
	tx.runMs, tx.mayTakeTurn = c.reply.RunMs, c.reply.Turns
	return tx.failure
}

// Rollback ends the transaction without effect. It never blocks, and is
// harmless after Commit.
func (tx *Tx) Rollback() {
	if !tx.ended {
		tx.ended = true
		tx.db.leader.end(&tx.history)
	}
}

func (tx *Tx) usable() error {
	switch {
	case tx.failure != nil:
		return fmt.Errorf("%w: %w", ErrTxDone, tx.failure)
	case tx.ended:
		return ErrTxDone
	}
	return nil
}
