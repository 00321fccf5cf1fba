package client

import (
	"cmp"
	"context"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// addBytes is what an add counts for in a transaction's size, beside its key.
const addBytes = len("-9223372036854775808")

// addend is the sum of a transaction's adds to one key since it last wrote it.
type addend struct {
	n   int64
	err error // they overflow by themselves
}

// onto returns the value that a makes of one that is nil if absent.
func (a addend) onto(key, value []byte) ([]byte, error) {
	if a.err != nil {
		return nil, a.err
	}
	return wire.Record{Key: key, Value: value, Deleted: value == nil}.Plus(a.n)
}

// Add adds n to the value of key when the transaction commits. The value is an
// int64 in decimal text, and an absent key is 0. If it is other text, or the sum
// overflows, the commit fails with ErrNotNumber. The key keeps its expiry.
//
// An add does not read the key, so a transaction of adds alone never conflicts.
// A later Get, or a Scan of a range with the key, sees the sum and does read it.
// Its Entry then has a Modified of 0.
func (tx *Tx) Add(key []byte, n int64) error {
	if err := cmp.Or(tx.writable(), wire.CheckKey(key)); err != nil {
		return err
	}
	a, again := tx.local.adds[string(key)]
	if !again {
		if err := tx.grow(len(key) + addBytes); err != nil {
			return err
		}
	}
	if a.err == nil {
		a.n, a.err = wire.Sum(key, a.n, n)
	}
	if tx.local.adds == nil {
		tx.local.adds = map[string]addend{}
	}
	tx.local.adds[string(key)] = a
	return nil
}

// writesWithSums returns the writes so far, with the sums of the adds in span.
// For keys alone it reads nothing, since any add leaves its key present.
func (tx *Tx) writesWithSums(ctx context.Context, span *wire.Span, d detail) (*btree.Map[string, []byte], error) {
	var keys [][]byte
	for key := range tx.local.adds {
		if span.Contains([]byte(key)) {
			keys = append(keys, []byte(key))
		}
	}
	writes := tx.local.ordered()
	if d == keysOnly {
		for _, key := range keys {
			writes.Set(string(key), []byte{})
		}
		return writes, nil
	}
	sums, err := tx.GetMany(ctx, keys...)
	for i, sum := range sums {
		writes.Set(string(keys[i]), sum)
	}
	return writes, err
}

// readBases reads the keys that a commit adds to, for a leader that has not cached
// them. reader must stay open until the commit is decided: while it is, the leader
// can tell whether they have been written since.
func readBases(ctx context.Context, reader *Tx, commit *wire.Request) error {
	keys := commit.AddedKeys()
	values, err := reader.GetMany(ctx, keys...)
	if err != nil {
		return err
	}
	for i, value := range values {
		enough := value[:min(len(value), wire.MaxNumberBytes+1)] // to tell that it is no number
		commit.Bases = wire.AppendRecord(commit.Bases, wire.Record{Key: keys[i], Value: enough, Deleted: value == nil})
	}
	reader.db.leader.edit(func() {
		read := reader.history.reads[len(reader.history.reads)-1]
		commit.BasesAt = &wire.ReadSet{Epoch: read.Epoch, Seq: read.Seq}
	})
	return nil
}
