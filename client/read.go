package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// maxWantedKeys is the most keys for which a read counts on the leader.
	maxWantedKeys = 128
	// guessedReads is how many reads also ask storage after the leader has left out
	// a value. It does so for large ones, and an older leader for most.
	guessedReads = 32
)

// read enters the values of keys, which are sorted, in the local history.
func (tx *Tx) read(ctx context.Context, keys [][]byte) error {
	if err := cmp.Or(tx.recordScan(), tx.freeze(ctx)); err != nil {
		return err
	}
	size := 0
	for i, key := range keys {
		keys[i], size = tx.local.keep(key), size+len(key)
	}
	if err := wire.CheckTxn(tx.bytes + size); err != nil {
		return err
	}
	rd, err := tx.readOnce(ctx, keys)
	for errors.Is(err, errCollected) { // it was so slow that a later position will be quicker
		tx.stopLookingBack()
		rd, err = tx.readOnce(ctx, keys)
	}
	if err != nil {
		return err
	}
	tx.bytes += size
	tx.local.entries = slices.Grow(tx.local.entries, len(keys))
	for i, key := range keys {
		tx.local.add(key, tx.local.keepValue(rd.values[i].Record)).modified = rd.values[i].Modified
	}
	return nil
}

// mustGuess reports whether a read should ask storage at the same time as the
// leader, whose answer then shows whether storage's latest values are the right ones.
func (tx *Tx) mustGuess(keys int) bool {
	if tx.history.strategy.turn != nil && tx.checks == 0 { // they would be stale when the turn comes
		return false
	}
	return keys > maxWantedKeys || tx.db.guessesLeft.Load() > 0 && tx.db.guessesLeft.Add(-1) >= 0
}

// readOnce gets a position from the leader, and from storage the values that the
// leader leaves out.
func (tx *Tx) readOnce(ctx context.Context, keys [][]byte) (*reading, error) {
	if tx.frozen != nil {
		return tx.readFrozen(ctx, keys)
	}
	guess := tx.mustGuess(len(keys))
	c := &call{request: wire.Request{Op: wire.Op_OP_READ, Keys: keys, WantValues: !guess && len(keys) <= maxWantedKeys}}
	if err := tx.send(ctx, c); err != nil {
		return nil, err
	}
	rd := newReading(keys)
	var guesses []*fetch
	if guess {
		guesses = tx.db.storage.ask(rd, nil)
	}
	if err := tx.await(ctx, c); err != nil {
		return nil, err
	}

	v := view{at: c.reply.Stable, need: c.reply.Need}
	for fresh := range c.reply.Items().All() {
		if i, ok := slices.BinarySearchFunc(keys, fresh.Key, bytes.Compare); ok {
			rd.set(i, fresh)
		}
	}
	if rd.left > 0 && !guess {
		tx.db.guessesLeft.Store(guessedReads)
	}
	for _, f := range guesses {
		if rd.left == 0 {
			break
		}
		if ok, _ := f.answered(ctx); ok && f.result.From <= v.at && f.result.Applied >= v.need {
			rd.take(f)
		}
	}
	err := tx.db.storage.get(ctx, rd, v)
	if err != nil {
		tx.db.leader.edit(tx.history.withdraw)
	}
	return rd, err
}
