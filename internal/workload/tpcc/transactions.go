package tpcc

import (
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

// Rows whose keys are known at the same time are read in one round trip. Each scan
// is one of its own.

type line struct{ item, supplier, quantity int }

// person is a customer who gave an id, or else a last name.
type person struct{ warehouse, district, id, lastName int }

func (a *attempt) newOrder(w, d, c int, lines []line) {
	wanted := append(make([]address, 0, 3+2*len(lines)), a.at(warehouses, w), a.at(districtRows, w, d), a.at(customers, w, d, c))
	for _, l := range lines {
		wanted = append(wanted, a.at(items, l.item))
	}
	for _, l := range lines {
		wanted = append(wanted, a.at(stock, l.supplier, l.item))
	}
	rows := a.find(wanted...)
	catalogue, shelves := rows[3:3+len(lines)], rows[3+len(lines):]
	if slices.ContainsFunc(catalogue, func(item record) bool { return item.row == nil }) {
		return // the standard counts such an order as done, though it writes nothing
	}
	a.mustExist(wanted, rows)
	warehouse, district, customer := rows[0], rows[1], rows[2]

	o := district.get(nextOrder)
	district.add(nextOrder, 1)
	a.save(district)
	a.insertOrder(w, d, orders.newRow(o, c, len(lines)))
	rate := (10_000 - customer.get(discount)) * (10_000 + warehouse.get(tax) + district.get(tax)) / 10_000
	for i, l := range lines {
		shelf := shelves[i]
		if shelf.add(inStock, -l.quantity); shelf.get(inStock) < 10 {
			shelf.add(inStock, 91)
		}
		shelf.add(sold, l.quantity)
		shelf.add(timesOrdered, 1)
		if l.supplier != w {
			shelf.add(timesRemote, 1)
		}
		a.save(shelf)
		amount := l.quantity * catalogue[i].get(price) * rate / 10_000
		a.insert(orderLines, orderLines.newRow(l.item, l.supplier, l.quantity, amount), w, d, o, i+1)
	}
}

// insertOrder also enters it in the index, and as new unless it has a carrier.
func (a *attempt) insertOrder(w, d int, order row) {
	o := order.get(id)
	a.insert(orders, order, w, d, o)
	a.insert(ordersByCustomer, ordersByCustomer.newRow(o), w, d, order.get(orderedBy), o)
	if order.get(carrier) == 0 {
		a.insert(newOrders, newOrders.newRow(o), w, d, o)
	}
}

func (a *attempt) payment(w, d int, payer person, amount int, historyKey []byte) {
	c := a.identify(payer)
	rows := a.readAll(a.at(warehouses, w), a.at(districtRows, w, d), a.at(customers, payer.warehouse, payer.district, c))
	warehouse, district, customer := rows[0], rows[1], rows[2]

	warehouse.add(yearToDate, amount)
	district.add(yearToDate, amount)
	customer.add(balance, -amount)
	customer.add(paid, amount)
	customer.add(payments, 1)
	a.save(warehouse, district, customer, record{historyKey, history.newRow(amount, d, payer.warehouse, payer.district, c)})
}

// identify returns p's id. Of those who share a last name, it takes the middle one.
func (a *attempt) identify(p person) int {
	if p.id != 0 {
		return p.id
	}
	r := a.under(customersByName, p.warehouse, p.district, p.lastName)
	if namesakes := a.scan(customersByName, r); len(namesakes) > 0 {
		return namesakes[(len(namesakes)-1)/2].get(id)
	}
	if a.err == nil {
		a.err = fmt.Errorf("%w: there is no customer under %s", kv.ErrCheckFailed, r.Start)
	}
	return 0
}

// orderStatus returns the lines of a customer's latest order.
func (a *attempt) orderStatus(asker person) []record {
	w, d, c := asker.warehouse, asker.district, a.identify(asker)
	a.read(customers, w, d, c)
	r := a.under(ordersByCustomer, w, d, c)
	r.Reverse, r.Limit = true, 1
	latest := a.scan(ordersByCustomer, r)
	if len(latest) == 0 {
		return nil
	}
	order := a.read(orders, w, d, latest[0].get(id))
	return a.scan(orderLines, a.under(orderLines, w, d, order.get(id)))
}

// delivery delivers the oldest new order of each district.
func (a *attempt) delivery(w, by, now int) {
	var due []int // districts
	var wanted []address
	for d := 1; d <= districts; d++ {
		r := a.under(newOrders, w, d)
		r.Limit = 1
		if oldest := a.scan(newOrders, r); len(oldest) > 0 {
			due, wanted = append(due, d), append(wanted, a.at(orders, w, d, oldest[0].get(id)))
			a.remove(oldest[0])
		}
	}
	dueOrders := a.readAll(wanted...)
	wanted = nil
	for i, order := range dueOrders {
		wanted = append(wanted, a.at(customers, w, due[i], order.get(orderedBy)))
	}
	for i, order := range dueOrders {
		for n := range order.get(lineCount) {
			wanted = append(wanted, a.at(orderLines, w, due[i], order.get(id), n+1))
		}
	}
	rows := a.readAll(wanted...)
	lines := rows[len(due):]
	for i, order := range dueOrders {
		customer, count := rows[i], order.get(lineCount)
		order.set(carrier, by)
		for _, l := range lines[:count] {
			l.set(deliveredAt, now)
			customer.add(balance, l.get(lineAmount))
		}
		customer.add(deliveries, 1)
		lines = lines[count:]
	}
	a.save(append(rows, dueOrders...)...)
}

// stockLevel counts the items of a district's last 20 orders that are running low.
func (a *attempt) stockLevel(w, d, threshold int) (low int) {
	next := a.read(districtRows, w, d).get(nextOrder)
	recent := client.Range{Start: a.key(orderLines, w, d, max(next-20, 0)), End: a.key(orderLines, w, d, next)}
	var wanted []address
	seen := map[int]bool{}
	for _, l := range a.scan(orderLines, recent) {
		if item := l.get(lineItem); !seen[item] {
			seen[item], wanted = true, append(wanted, a.at(stock, w, item))
		}
	}
	for _, shelf := range a.readAll(wanted...) {
		if shelf.get(inStock) < threshold {
			low++
		}
	}
	return low
}
