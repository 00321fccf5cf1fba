// Package tpcc is a workload derived from TPC-C: its tables, its five
// transactions in the standard mix, and its consistency conditions 1 to 4.
// It gives no audited result.
//
// Each row is one key, and two indexes are keys too. Unlike the standard, it has
// no think times, starts with a tenth of the orders and of the history, and runs
// a delivery at once rather than from a queue. Text columns are filler of about
// the standard's size.
package tpcc

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

// The standard's number of items, and the sizes that a Database can have.
const (
	Items         = 100_000
	minItems      = 1000
	maxWarehouses = 999
)

const districts = 10 // of a warehouse

// Database is the tables of one size.
type Database struct {
	prefix            string
	warehouses, items int
	customers         int // of a district
}

// New returns a database whose keys begin with prefix. With fewer items than
// Items, it has fewer customers and orders in proportion.
func New(prefix string, warehouses, items int) (*Database, error) {
	if warehouses < 1 || warehouses > maxWarehouses {
		return nil, fmt.Errorf("tpcc cannot run on %d warehouses; use 1 to %d", warehouses, maxWarehouses)
	}
	if items < minItems || items > Items {
		return nil, fmt.Errorf("tpcc cannot run on %d keys, which are its items; use %d to %d", items, minItems, Items)
	}
	return &Database{fmt.Sprintf("%s%d-%d/", prefix, warehouses, items), warehouses, items, items * 3 / 100}, nil
}

// lastNames is how many different ones the customers of a district have.
func (db *Database) lastNames() int { return db.customers / 3 }

// table is a set of rows of one size, whose keys are numbers of fixed widths.
type table struct {
	name     string
	digits   []int
	rowBytes int
}

var (
	warehouses = &table{"warehouse", []int{3}, 89}
	customers  = &table{"customer", []int{3, 2, 4}, 655} // warehouse, district, customer
	history    = &table{"history", []int{3, 19, 10}, 48} // warehouse, terminal, serial number
	orders     = &table{"order", []int{3, 2, 9}, 32}     // warehouse, district, order
	newOrders  = &table{"new-order", []int{3, 2, 9}, 8}
	orderLines = &table{"order-line", []int{3, 2, 9, 2}, 54}
	items      = &table{"item", []int{6}, 82}
	stock      = &table{"stock", []int{3, 6}, 306} // warehouse, item

	districtRows     = &table{"district", []int{3, 2}, 95}
	customersByName  = &table{"customer-by-name", []int{3, 2, 3, 4}, 8}  // warehouse, district, last name, customer
	ordersByCustomer = &table{"order-by-customer", []int{3, 2, 4, 9}, 8} // warehouse, district, customer, order
	loadedParts      = &table{"loaded", []int{6}, 8}
)

// column is the place of a number in a row. Money is in cents, and rates are in
// hundredths of a percent.
type column int

const (
	// Of a warehouse and of a district.
	tax, yearToDate, nextOrder column = 0, 1, 2
	// Of a customer.
	discount, balance, paid, payments, deliveries column = 0, 1, 2, 3, 4
	// Of an order. Its row in newOrders, and a row of an index, have only the id.
	id, orderedBy, lineCount, carrier column = 0, 1, 2, 3
	// Of an order line.
	lineItem, lineSupplier, lineQuantity, lineAmount, deliveredAt column = 0, 1, 2, 3, 4
	// Of an item.
	price column = 0
	// Of an item's stock.
	inStock, sold, timesOrdered, timesRemote column = 0, 1, 2, 3
)

// row is numbers of 8 bytes, and then filler.
type row []byte

func (r row) get(c column) int { return int(int64(binary.BigEndian.Uint64(r[8*c:]))) }

func (r row) set(c column, n int) { binary.BigEndian.PutUint64(r[8*c:], uint64(n)) }

func (r row) add(c column, n int) { r.set(c, r.get(c)+n) }

// newRow returns a row that begins with the given columns.
func (t *table) newRow(numbers ...int) row {
	r := make(row, t.rowBytes)
	for c, n := range numbers {
		r.set(column(c), n)
	}
	return r
}

func (t *table) check(p kv.Pair) error {
	switch {
	case p.Value == nil:
		return fmt.Errorf("%w: %s is missing", kv.ErrCheckFailed, p.Key)
	case len(p.Value) != t.rowBytes:
		return fmt.Errorf("%w: %q holds %d bytes, not %d", kv.ErrCheckFailed, p.Key, len(p.Value), t.rowBytes)
	}
	return nil
}

// key pads the ids with zeros, so that keys sort as their ids do. With fewer ids
// than the table has, it is a prefix.
func (db *Database) key(t *table, ids ...int) []byte {
	b := append(append(append(make([]byte, 0, 72), db.prefix...), t.name...), '/')
	for i, n := range ids {
		if i > 0 {
			b = append(b, '.')
		}
		var buffer [20]byte
		digits := strconv.AppendInt(buffer[:0], int64(n), 10)
		for range t.digits[i] - len(digits) {
			b = append(b, '0')
		}
		b = append(b, digits...)
	}
	return b
}

// under returns the range of the rows whose keys begin with ids.
func (db *Database) under(t *table, ids ...int) client.Range { return client.Prefix(db.key(t, ids...)) }
