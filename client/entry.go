package client

import (
	"bytes"
	"context"
	"fmt"
	"iter"

	"github.com/sgtdb/sgt/internal/wire"
)

// Entry is a key with its value and its version.
type Entry struct {
	Key, Value []byte

	// Modified is the position of the commit that last wrote the key, even if that
	// left the value as it was. It is 0 if the transaction itself has written the
	// key, or added to it. For one key, a later write has a higher one.
	Modified uint64
}

var errNoModified = fmt.Errorf("%w: Modified needs every node to be upgraded, and an older sgt has answered this read; see \"sgt status\"", ErrUnsupported)

// detail is how much a scan's caller wants of each key.
type detail int

const (
	withValues detail = iota
	withModified
	keysOnly
)

// GetEntry is Get with the key's version. While a node of an older release is
// in the cluster, it may return ErrUnsupported.
func (tx *Tx) GetEntry(ctx context.Context, key []byte) (Entry, error) {
	value, err := tx.Get(ctx, key)
	if err != nil {
		return Entry{}, err
	}
	known := tx.local.find(key)
	if _, added := tx.local.adds[string(key)]; added || known.written {
		return Entry{Key: bytes.Clone(key), Value: value}, nil
	}
	return committedEntry(key, value, known.modified)
}

// GetEntry is like Tx.GetEntry.
func (s *Snapshot) GetEntry(ctx context.Context, key []byte) (Entry, error) {
	items, err := s.read(ctx, [][]byte{key})
	if err != nil {
		return Entry{}, err
	}
	if items[0].Deleted {
		return Entry{}, ErrNotFound
	}
	return committedEntry(key, valueOf(items[0].Record), items[0].Modified)
}

func committedEntry(key, value []byte, modified uint64) (Entry, error) {
	if modified == 0 {
		return Entry{}, errNoModified
	}
	return Entry{bytes.Clone(key), value, modified}, nil
}

// Entries is Scan with each key's version. While a node of an older release is
// in the cluster, it may yield ErrUnsupported.
func (tx *Tx) Entries(ctx context.Context, r Range) iter.Seq2[Entry, error] {
	return copies(tx.scan(ctx, r, withModified), entryOf)
}

// Entries is like Tx.Entries, for the part of r that lies in the snapshot's range.
func (s *Snapshot) Entries(ctx context.Context, r Range) iter.Seq2[Entry, error] {
	return copies(s.scan(ctx, r, withModified), entryOf)
}

// Keys is Scan without the values, which are not sent. It conflicts as Scan does,
// so also with a commit that only changes a value.
func (tx *Tx) Keys(ctx context.Context, r Range) iter.Seq2[[]byte, error] {
	return copies(tx.scan(ctx, r, keysOnly), keyOf)
}

// Keys is like Tx.Keys, for the part of r that lies in the snapshot's range.
func (s *Snapshot) Keys(ctx context.Context, r Range) iter.Seq2[[]byte, error] {
	return copies(s.scan(ctx, r, keysOnly), keyOf)
}

// Count returns how many keys Keys would yield, so at most r.Limit. It reads r as
// Keys does, and its time grows with the result.
func (tx *Tx) Count(ctx context.Context, r Range) (int, error) {
	return count(tx.scan(ctx, r, keysOnly))
}

// Count is like Tx.Count, for the part of r that lies in the snapshot's range.
func (s *Snapshot) Count(ctx context.Context, r Range) (int, error) {
	return count(s.scan(ctx, r, keysOnly))
}

func count(items iter.Seq2[wire.Item, error]) (n int, _ error) {
	for _, err := range items {
		if err != nil {
			return 0, err
		}
		n++
	}
	return n, nil
}

// copies yields items, which point into messages, as the caller's own.
func copies[T any](items iter.Seq2[wire.Item, error], copyOf func(wire.Item) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for item, err := range items {
			var own T
			if err == nil {
				own = copyOf(item)
			}
			if !yield(own, err) {
				return
			}
		}
	}
}

func keyOf(item wire.Item) []byte { return bytes.Clone(item.Key) }

func pairOf(item wire.Item) KeyValue { return KeyValue{keyOf(item), valueOf(item.Record)} }

func entryOf(item wire.Item) Entry { return Entry{keyOf(item), valueOf(item.Record), item.Modified} }
