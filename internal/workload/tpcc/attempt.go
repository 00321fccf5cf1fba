package tpcc

import (
	"cmp"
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

// address is where a row is.
type address struct {
	table *table
	key   []byte
}

func (db *Database) at(t *table, ids ...int) address { return address{t, db.key(t, ids...)} }

// find reads rows in one round. That of an absent key is nil.
func (a *attempt) find(addresses ...address) []record {
	keys, records := make([][]byte, len(addresses)), make([]record, len(addresses))
	for i, at := range addresses {
		keys[i], records[i].key = at.key, at.key
	}
	if a.err != nil || len(keys) == 0 {
		return records
	}
	var values [][]byte
	values, a.err = a.reader.Get(a.ctx, keys...)
	for i, value := range values {
		if a.err == nil && value != nil {
			a.err = addresses[i].table.check(kv.Pair{Key: keys[i], Value: value})
		}
		if a.err == nil {
			records[i].row = value
		}
	}
	return records
}

// mustExist fails the attempt unless find has found each of its rows.
func (a *attempt) mustExist(addresses []address, found []record) []record {
	for i, r := range found {
		if r.row == nil {
			a.err = cmp.Or(a.err, addresses[i].table.check(kv.Pair{Key: r.key}))
			found[i].row = addresses[i].table.newRow()
		}
	}
	return found
}

// readAll reads rows that must exist, in one round.
func (a *attempt) readAll(addresses ...address) []record {
	return a.mustExist(addresses, a.find(addresses...))
}

func (a *attempt) read(t *table, ids ...int) record { return a.readAll(a.at(t, ids...))[0] }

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
