// Package sgtdb is the binding of sgt for github.com/pingcap/go-ycsb. Importing
// it registers the database "sgt".
//
// A record is one key, TABLE:KEY, that holds its fields as JSON, just as in
// go-ycsb's binding of etcd. Each operation is one transaction, and all threads
// share one connection.
package sgtdb

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/prop"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/sgtdb/sgt/client"
)

// Addrs is the property that lists the coordinators, as HOST:PORT with commas between.
const Addrs = "sgt.addrs"

// DecodeScans is the property that, if false, makes a scan fetch its records and
// drop them undecoded, as the binding of etcd does. Decoding costs more than the scan.
const DecodeScans = "sgt.decodescans"

func init() { ycsb.RegisterDBCreator("sgt", creator{}) }

type creator struct{}

func (creator) Create(p *properties.Properties) (ycsb.DB, error) {
	addrs, ok := p.Get(Addrs)
	if !ok {
		return nil, errors.New("set the property " + Addrs + " to the HOST:PORT of a coordinator")
	}
	db, err := client.Dial(context.Background(), strings.Split(addrs, ","))
	if err != nil {
		return nil, err
	}
	return binding{db, p.GetInt(prop.FieldCount, int(prop.FieldCountDefault)), p.GetBool(DecodeScans, true)}, nil
}

type binding struct {
	db          *client.DB
	fieldCount  int // of a whole record
	decodeScans bool
}

type record = map[string][]byte

func keyOf(table, key string) []byte { return []byte(table + ":" + key) }

// decode returns the given fields of a record, or all if none is given.
func decode(key, value []byte, fields []string) (r record, _ error) {
	if err := json.Unmarshal(value, &r); err != nil || r == nil {
		return nil, errors.Join(fmt.Errorf("%q holds no record", key), err)
	}
	if len(fields) > 0 {
		maps.DeleteFunc(r, func(name string, _ []byte) bool { return !slices.Contains(fields, name) })
	}
	return r, nil
}

// getter is a DB or a Tx.
type getter interface {
	Get(ctx context.Context, key []byte) ([]byte, error)
}

func get(ctx context.Context, from getter, key []byte, fields []string) (record, error) {
	value, err := from.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	return decode(key, value, fields)
}

func put(tx *client.Tx, key []byte, r record) error {
	value, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return tx.Put(key, value)
}

func (b binding) Close() error { return b.db.Close() }

func (binding) InitThread(ctx context.Context, _, _ int) context.Context { return ctx }

func (binding) CleanupThread(context.Context) {}

func (b binding) Read(ctx context.Context, table, key string, fields []string) (record, error) {
	return get(ctx, b.db, keyOf(table, key), fields)
}

func (b binding) Scan(ctx context.Context, table, startKey string, count int, fields []string) (records []record, err error) {
	if count < 1 {
		return nil, nil
	}
	r := client.Prefix(keyOf(table, ""))
	r.Start, r.Limit = keyOf(table, startKey), count
	err = b.db.View(ctx, func(tx *client.Tx) error {
		records = records[:0]
		for pair, err := range tx.Scan(ctx, r) {
			if err != nil {
				return err
			}
			if !b.decodeScans {
				continue
			}
			found, err := decode(pair.Key, pair.Value, fields)
			if err != nil {
				return err
			}
			records = append(records, found)
		}
		return nil
	})
	return records, err
}

// Update keeps the fields that it is not given. If it is given all, it need not read.
func (b binding) Update(ctx context.Context, table, key string, values record) error {
	if len(values) >= b.fieldCount {
		return b.Insert(ctx, table, key, values)
	}
	return b.db.Update(ctx, func(tx *client.Tx) error {
		r, err := get(ctx, tx, keyOf(table, key), nil)
		if err != nil {
			return err
		}
		maps.Copy(r, values)
		return put(tx, keyOf(table, key), r)
	})
}

func (b binding) Insert(ctx context.Context, table, key string, values record) error {
	return b.db.Update(ctx, func(tx *client.Tx) error { return put(tx, keyOf(table, key), values) })
}

func (b binding) Delete(ctx context.Context, table, key string) error {
	_, err := b.db.Delete(ctx, keyOf(table, key))
	return err
}
