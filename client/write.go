package client

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Put sets key to value when the transaction commits. The key no longer expires.
func (tx *Tx) Put(key, value []byte) error {
	return tx.write(wire.Record{Key: key, Value: value}, wire.Plain)
}

// PutTTL is like Put, but the cluster deletes the key once ttl has passed since
// the commit, never earlier. Another PutTTL starts the time again.
func (tx *Tx) PutTTL(key, value []byte, ttl time.Duration) error {
	if ttl <= 0 {
		return fmt.Errorf("a time to live of %v: it must be above zero; use Put for a key that stays", ttl)
	}
	return tx.write(wire.Record{Key: key, Value: value}, wire.Expiring(ttl))
}

// Delete removes key, if it is present, when the transaction commits.
func (tx *Tx) Delete(key []byte) error {
	return tx.write(wire.Record{Key: key, Deleted: true}, wire.Plain)
}

// DeleteRange deletes the keys that Keys yields for r, and counts them. It reads r
// as that scan would. If the keys take the transaction over its limit, it returns
// ErrTooLarge and deletes none: set r.Limit, and use one transaction after another.
func (tx *Tx) DeleteRange(ctx context.Context, r Range) (int, error) {
	if err := tx.writable(); err != nil {
		return 0, err
	}
	var keys []byte // records
	count, size := 0, 0
	for kv, err := range tx.scan(ctx, r, keysOnly) {
		size += len(kv.Key)
		if err = cmp.Or(err, wire.CheckTxn(tx.bytes+size)); err != nil {
			return 0, err
		}
		keys, count = wire.AppendRecord(keys, wire.Record{Key: kv.Key, Deleted: true}), count+1
	}
	if err := cmp.Or(tx.recordScan(), wire.CheckTxn(tx.bytes+size)); err != nil {
		return 0, err
	}
	for r := range wire.Records(keys) {
		if err := tx.write(r, wire.Plain); err != nil {
			return 0, err
		}
	}
	return count, nil
}

func (tx *Tx) writable() error {
	if err := tx.usable(); err != nil || !tx.readOnly {
		return err
	}
	return ErrReadOnly
}

func (tx *Tx) write(r wire.Record, mode wire.Mode) error {
	if err := cmp.Or(tx.writable(), wire.CheckRecord(r)); err != nil {
		return err
	}
	size := len(r.Key) + len(r.Value)
	before := tx.local.find(r.Key)
	if before != nil && before.written {
		size -= len(r.Key) + len(before.value)
	}
	if _, added := tx.local.adds[string(r.Key)]; added {
		size -= len(r.Key) + addBytes
	}
	if err := tx.grow(size); err != nil {
		return err
	}
	tx.local.write(before, r, mode)
	return nil
}

func (tx *Tx) grow(bytes int) error {
	err := wire.CheckTxn(tx.bytes + bytes)
	if err == nil {
		tx.bytes += bytes
	}
	return err
}
