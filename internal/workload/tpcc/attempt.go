package tpcc

import (
	"context"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

// attempt is one run of a transaction. After its first error it reads no more:
// a row is all zeros, and a scan is empty. So a transaction reads straight
// through, and the error is looked at once, by steps.
type attempt struct {
	*Database
	ctx    context.Context
	reader kv.Reader
	writes []kv.Pair
	err    error
}

func (db *Database) steps(body func(*attempt)) kv.Steps {
	return func(ctx context.Context, reader kv.Reader) ([]kv.Pair, error) {
		a := &attempt{Database: db, ctx: ctx, reader: reader}
		if body(a); a.err != nil {
			return nil, a.err
		}
		return a.writes, nil
	}
}

// record is a row that was read.
type record struct {
	key []byte
	row
}

// find returns a nil row for an absent key.
func (a *attempt) find(t *table, keys ...[]byte) []record {
	var values [][]byte
	if a.err == nil {
		values, a.err = a.reader.Get(a.ctx, keys...)
	}
	for i, value := range values {
		if a.err == nil && value != nil {
			a.err = t.check(kv.Pair{Key: keys[i], Value: value})
		}
	}
	records := make([]record, len(keys))
	for i, key := range keys {
		if records[i].key = key; a.err == nil {
			records[i].row = values[i]
		}
	}
	return records
}

// readAll reads rows that must exist, in one round.
func (a *attempt) readAll(t *table, keys ...[]byte) []record {
	records := a.find(t, keys...)
	for i, r := range records {
		if r.row == nil {
			if a.err == nil {
				a.err = t.check(kv.Pair{Key: r.key})
			}
			records[i].row = t.newRow()
		}
	}
	return records
}

func (a *attempt) read(t *table, ids ...int) record { return a.readAll(t, a.key(t, ids...))[0] }

func (a *attempt) scan(t *table, r client.Range) []record {
	if a.err != nil {
		return nil
	}
	var pairs []kv.Pair
	if pairs, a.err = a.reader.Scan(a.ctx, r); a.err != nil {
		return nil
	}
	records := make([]record, len(pairs))
	for i, p := range pairs {
		if a.err = t.check(p); a.err != nil {
			return nil
		}
		records[i] = record{p.Key, p.Value}
	}
	return records
}

func (a *attempt) save(records ...record) {
	for _, r := range records {
		a.writes = append(a.writes, kv.Pair{Key: r.key, Value: r.row})
	}
}

func (a *attempt) insert(t *table, r row, ids ...int) { a.save(record{a.key(t, ids...), r}) }

func (a *attempt) remove(r record) { a.save(record{key: r.key}) }
