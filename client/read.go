package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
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
	items, err := tx.readOnce(ctx, keys)
	for errors.Is(err, fetch.ErrCollected) { // it was so slow that a later position will be quicker
		tx.stopLookingBack()
		items, err = tx.readOnce(ctx, keys)
	}
	if err != nil {
		return err
	}
	tx.bytes += size
	tx.local.entries = slices.Grow(tx.local.entries, len(keys))
	for i, key := range keys {
		tx.local.add(key, tx.local.keepValue(items[i].Record)).modified = items[i].Modified
	}
	return nil
}

// readOnce gets a position from the leader, and from storage the values that the
// leader leaves out.
func (tx *Tx) readOnce(ctx context.Context, keys [][]byte) ([]wire.Item, error) {
	if tx.frozen != nil {
		return tx.readFrozen(ctx, keys)
	}
	c := &call{request: wire.Request{Op: wire.Op_OP_READ, Keys: keys, WantValues: len(keys) <= wire.SmallReadKeys}}
	if err := tx.send(ctx, c); err != nil {
		return nil, err
	}
	if err := tx.await(ctx, c); err != nil {
		return nil, err
	}
	items := make([]wire.Item, len(keys))
	for i, key := range keys {
		items[i].Key, items[i].Omitted = key, true
	}
	for item := range c.reply.Items().All() {
		if i, ok := slices.BinarySearchFunc(keys, item.Key, bytes.Compare); ok {
			items[i] = item
		}
	}
	err := tx.db.complete(ctx, viewOf(c.reply), items)
	if err != nil {
		tx.db.leader.edit(tx.history.withdraw)
	}
	return items, err
}

func viewOf(reply *wire.Reply) fetch.View { return fetch.View{At: reply.Stable, Need: reply.Need} }

// complete replaces the items whose values were omitted with what storage has.
func (db *DB) complete(ctx context.Context, v fetch.View, items []wire.Item) error {
	var keys [][]byte
	for _, item := range items {
		if item.Omitted {
			keys = append(keys, item.Key)
		}
	}
	whole, err := db.storage.Get(ctx, v, keys, 0)
	for i := 0; len(whole) > 0; i++ {
		if items[i].Omitted {
			items[i], whole = whole[0], whole[1:]
		}
	}
	return err
}
