package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/client/tuple"
)

const (
	maxOpen  = 3 // how many unshipped orders a customer may have
	pageSize = 10
)

var (
	errTooManyOpen = fmt.Errorf("a customer may have only %d open orders", maxOpen)
	errDuplicate   = errors.New("another order has this reference")
)

type order struct {
	Reference string // no two orders have the same
	Customer  string
	Item      string
	Cents     int64
	Placed    time.Time
	Shipped   bool
}

// The keys are tuples, so a customer's orders lie together, the oldest first:
//
//	shop, order, CUSTOMER, PLACED, REFERENCE  the order, as JSON
//	shop, open, CUSTOMER, PLACED, REFERENCE   the order's key, until it is shipped
//	shop, reference, REFERENCE                the order's key
const (
	shop        = "shop"
	allOrders   = "order"
	openIndex   = "open"
	byReference = "reference"
)

func (o order) keyIn(table string) ([]byte, error) {
	return tuple.Pack(shop, table, o.Customer, o.Placed.UnixNano(), o.Reference)
}

// save changes an order and its entry in the index of open ones together.
func save(tx *client.Tx, o order) error {
	data, dataErr := json.Marshal(o)
	key, keyErr := o.keyIn(allOrders)
	entry, entryErr := o.keyIn(openIndex)
	if err := cmp.Or(dataErr, keyErr, entryErr); err != nil {
		return err
	}
	if o.Shipped {
		return errors.Join(tx.Put(key, data), tx.Delete(entry))
	}
	return errors.Join(tx.Put(key, data), tx.Put(entry, key))
}

// claimReference keeps the unique index. Of two transactions that both find a
// reference free, one is retried, and then finds it taken.
func claimReference(ctx context.Context, tx *client.Tx, o order) error {
	key, keyErr := o.keyIn(allOrders)
	entry, entryErr := tuple.Pack(shop, byReference, o.Reference)
	if err := cmp.Or(keyErr, entryErr); err != nil {
		return err
	}
	if _, err := tx.Get(ctx, entry); !errors.Is(err, client.ErrNotFound) {
		return cmp.Or(err, errDuplicate)
	}
	return tx.Put(entry, key)
}

// openOrders returns up to limit of a customer's open orders, oldest first.
func openOrders(ctx context.Context, tx *client.Tx, customer string, limit int) (orders []order, err error) {
	index, err := tuple.Range(shop, openIndex, customer)
	if err != nil {
		return nil, err
	}
	index.Limit = limit
	for entry, err := range tx.Scan(ctx, index) {
		if err != nil {
			return nil, err
		}
		o, err := decode(tx.Get(ctx, entry.Value))
		if err != nil {
			return nil, err
		}
		orders = append(orders, o)
	}
	return orders, nil
}

func decode(data []byte, readErr error) (o order, err error) {
	if readErr != nil {
		return o, readErr
	}
	err = json.Unmarshal(data, &o)
	return o, err
}

// place needs no lock or counter for its limit. A scan reads the gaps between
// keys too, so of two orders that race for the last place, one is retried.
func place(ctx context.Context, db *client.DB, o order) error {
	o.Placed = time.Now()
	return db.Update(ctx, func(tx *client.Tx) error {
		if err := claimReference(ctx, tx, o); err != nil {
			return err
		}
		open, err := openOrders(ctx, tx, o.Customer, maxOpen)
		if err != nil {
			return err
		}
		if len(open) == maxOpen {
			return errTooManyOpen
		}
		return save(tx, o)
	})
}

func list(ctx context.Context, db *client.DB, customer string) (open []order, err error) {
	err = db.View(ctx, func(tx *client.Tx) (err error) {
		open, err = openOrders(ctx, tx, customer, 0)
		return err
	})
	return open, err
}

// history returns a page of a customer's orders, newest first, and the cursor of the
// next page if there is one. The first page has no cursor.
func history(ctx context.Context, db *client.DB, customer string, cursor []byte) (page []order, next []byte, err error) {
	r, err := tuple.Range(shop, allOrders, customer)
	if err != nil {
		return nil, nil, err
	}
	r.Reverse, r.Limit = true, pageSize+1
	err = db.View(ctx, func(tx *client.Tx) error {
		page = nil
		for kv, err := range tx.Scan(ctx, r.After(cursor)) { // no cursor leads to another customer
			o, err := decode(kv.Value, err)
			if err != nil {
				return err
			}
			page = append(page, o)
		}
		return nil
	})
	if err != nil || len(page) <= pageSize {
		return page, nil, err
	}
	next, err = page[pageSize-1].keyIn(allOrders)
	return page[:pageSize], next, err
}

// ship takes the oldest open order. Its scan ends there, so newer orders do not
// conflict with it.
func ship(ctx context.Context, db *client.DB, customer string) (o order, err error) {
	err = db.Update(ctx, func(tx *client.Tx) error {
		open, err := openOrders(ctx, tx, customer, 1)
		if err != nil {
			return err
		}
		if len(open) == 0 {
			return fmt.Errorf("%q has no open order", customer)
		}
		o = open[0]
		o.Shipped = true
		return save(tx, o)
	})
	return o, err
}

type totals struct{ open, shipped, cents int64 }

// report reads all orders from a snapshot, which never aborts however long it takes.
func report(ctx context.Context, db *client.DB) (sum totals, err error) {
	r, err := tuple.Range(shop, allOrders)
	if err != nil {
		return sum, err
	}
	snap, err := db.Snapshot(ctx, r)
	if err != nil {
		return sum, err
	}
	defer snap.Close()
	for kv, err := range snap.Scan(ctx, r) {
		o, err := decode(kv.Value, err)
		if err != nil {
			return totals{}, err
		}
		if sum.cents += o.Cents; o.Shipped {
			sum.shipped++
		} else {
			sum.open++
		}
	}
	return sum, nil
}
