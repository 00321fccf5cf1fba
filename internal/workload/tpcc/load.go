package tpcc

import "github.com/sgtdb/sgt/internal/workload/kv"

const (
	partRows          = 2500
	districtFirstYear = 3_000_000 // its takings
)

// Part is some of the first rows, few enough for one transaction.
type Part struct {
	// Marker is a key among the rows. If it exists, the part has been loaded.
	Marker []byte
	Rows   func() []kv.Pair
}

// Parts returns the whole first state of the database.
func (db *Database) Parts() (parts []Part) {
	add := func(fill func(*attempt, dice)) {
		number := len(parts)
		parts = append(parts, Part{db.key(loadedParts, number), func() []kv.Pair {
			a, d := &attempt{Database: db}, newDice(uint64(number))
			d.shift = loadShift
			fill(a, d)
			a.insert(loadedParts, loadedParts.newRow(), number)
			return a.writes
		}})
	}
	addEach := func(count int, fill func(a *attempt, r dice, id int)) {
		for first := 1; first <= count; first += partRows {
			add(func(a *attempt, r dice) {
				for id := first; id < first+partRows && id <= count; id++ {
					fill(a, r, id)
				}
			})
		}
	}
	addEach(db.items, func(a *attempt, r dice, i int) { a.insert(items, items.newRow(r.between(100, 10_000)), i) })
	for w := 1; w <= db.warehouses; w++ {
		add(func(a *attempt, r dice) {
			a.insert(warehouses, warehouses.newRow(r.IntN(2001), districts*districtFirstYear), w)
		})
		addEach(db.items, func(a *attempt, r dice, i int) { a.insert(stock, stock.newRow(r.between(10, 100)), w, i) })
		for d := 1; d <= districts; d++ {
			addEach(db.customers, func(a *attempt, r dice, c int) { a.fillCustomer(r, w, d, c) })
			add(func(a *attempt, r dice) { a.fillDistrict(r, w, d) })
		}
	}
	return parts
}

func (a *attempt) fillCustomer(r dice, w, d, c int) {
	a.insert(customers, customers.newRow(r.IntN(5001), -1000, 1000, 1), w, d, c)
	name := c - 1 // so that somebody has each name
	if name >= a.lastNames() {
		name = r.skewed(255, a.lastNames())
	}
	a.insert(customersByName, customersByName.newRow(c), w, d, name, c)
}

// fillDistrict gives a tenth of its customers an order. The last 30% are new.
func (a *attempt) fillDistrict(r dice, w, d int) {
	buyers := r.Perm(a.customers)[:a.customers/10]
	a.insert(districtRows, districtRows.newRow(r.IntN(2001), districtFirstYear, len(buyers)+1), w, d)
	for i, buyer := range buyers {
		o, c, delivered := i+1, buyer+1, i < len(buyers)*7/10
		order := orders.newRow(o, c, r.between(5, 15))
		if delivered {
			order.set(carrier, r.between(1, 10))
		}
		a.insertOrder(w, d, order)
		a.insert(history, history.newRow(1000, d, w, d, c), w, d, o)
		for n := range order.get(lineCount) {
			l := orderLines.newRow(r.between(1, a.items), w, 5)
			if delivered {
				l.set(deliveredAt, 1)
			} else {
				l.set(lineAmount, r.between(1, 999_999))
			}
			a.insert(orderLines, l, w, d, o, n+1)
		}
	}
}
