package client

import "context"

// Get returns the value of key, or ErrNotFound. It is a whole transaction, as a
// View of that one read would be, but takes one request.
func (db *DB) Get(ctx context.Context, key []byte) ([]byte, error) {
	return one(db.GetMany(ctx, key))
}

// GetMany is Get for several keys, all at one position. The value of an absent
// key is nil, and that of any other is not.
func (db *DB) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	first := db.BeginView()
	first.history.strategy.oneRead = true
	var values [][]byte
	err := first.runUntilDone(ctx, func(tx *Tx) (err error) {
		values, err = tx.GetMany(ctx, keys...)
		return err
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

// Put sets key to value in a transaction of its own, and returns its position.
// It reads nothing, so it never conflicts. Other failures are retried as in Update.
func (db *DB) Put(ctx context.Context, key, value []byte) (uint64, error) {
	return db.write(ctx, func(tx *Tx) error { return tx.Put(key, value) })
}

// Delete is like Put, but removes key if it is present.
func (db *DB) Delete(ctx context.Context, key []byte) (uint64, error) {
	return db.write(ctx, func(tx *Tx) error { return tx.Delete(key) })
}

func (db *DB) write(ctx context.Context, fn func(*Tx) error) (uint64, error) {
	var last *Tx
	err := db.Update(ctx, func(tx *Tx) error {
		last = tx
		return fn(tx)
	})
	if err != nil {
		return 0, err
	}
	return last.Position(), nil
}
