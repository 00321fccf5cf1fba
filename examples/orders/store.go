package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/sgtdb/sgt/client"
)

// maxOpen is how many unshipped orders a customer may have.
const maxOpen = 3

var errTooManyOpen = fmt.Errorf("a customer may have only %d open orders", maxOpen)

type order struct {
	ID       string
	Customer string
	Item     string
	Cents    int64
	Placed   time.Time
	Shipped  bool
}

// The orders, and an index of the open ones that sorts by customer and age:
//
//	shop/order/ID                 the order, as JSON
//	shop/open/CUSTOMER/PLACED/ID  the order's key
const ordersPrefix = "shop/order/"

// openPrefix escapes the name, so that "ann" does not find the orders of "ann/b".
func openPrefix(customer string) string { return "shop/open/" + url.PathEscape(customer) + "/" }

func (o order) key() []byte { return []byte(ordersPrefix + o.ID) }

func (o order) indexKey() []byte {
	return fmt.Appendf(nil, "%s%019d/%s", openPrefix(o.Customer), o.Placed.UnixNano(), o.ID)
}

// save changes an order and its index entry together.
func save(tx *client.Tx, o order) error {
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	if o.Shipped {
		return errors.Join(tx.Put(o.key(), data), tx.Delete(o.indexKey()))
	}
	return errors.Join(tx.Put(o.key(), data), tx.Put(o.indexKey(), o.key()))
}

// openOrders returns up to limit of a customer's open orders, oldest first.
func openOrders(ctx context.Context, tx *client.Tx, customer string, limit int) (orders []order, err error) {
	index := client.Prefix([]byte(openPrefix(customer)))
	index.Limit = limit
	for entry, err := range tx.Scan(ctx, index) {
		if err != nil {
			return nil, err
		}
		data, err := tx.Get(ctx, entry.Value)
		if err != nil {
			return nil, err
		}
		var o order
		if err := json.Unmarshal(data, &o); err != nil {
			return nil, err
		}
		orders = append(orders, o)
	}
	return orders, nil
}

// place needs no lock or counter for its limit. A scan reads the gaps between
// keys too, so of two orders that race for the last place, one is retried.
func place(ctx context.Context, db *client.DB, customer, item string, cents int64) (order, error) {
	o := order{ID: rand.Text(), Customer: customer, Item: item, Cents: cents, Placed: time.Now()}
	return o, db.Update(ctx, func(tx *client.Tx) error {
		open, err := openOrders(ctx, tx, customer, maxOpen)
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
	snap, err := db.Snapshot(ctx, client.Prefix([]byte(ordersPrefix)))
	if err != nil {
		return sum, err
	}
	defer snap.Close()
	for kv, err := range snap.Scan(ctx, client.Range{}) {
		var o order
		if err == nil {
			err = json.Unmarshal(kv.Value, &o)
		}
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
