package tpcc

import (
	"fmt"
	"iter"

	"github.com/sgtdb/sgt/internal/workload/kv"
)

const pageRows = 10_000

// Takings is the year's payments in cents, as two tables have them.
type Takings struct{ OfWarehouses, OfDistricts int64 }

// Check verifies the consistency conditions 1 to 4. It gives run one read-only
// transaction after another, and each condition is judged within one, so other
// clients may be at work. It stops at the first that fails, with kv.ErrCheckFailed.
func (db *Database) Check(run func(kv.Steps) error) (total Takings, _ error) {
	for w := 1; w <= db.warehouses; w++ {
		var t Takings
		err := run(db.steps(func(a *attempt) { t = a.checkWarehouse(w) }))
		total.OfWarehouses += t.OfWarehouses
		total.OfDistricts += t.OfDistricts
		for d := 1; d <= districts && err == nil; d++ {
			err = run(db.steps(func(a *attempt) { a.checkDistrict(w, d) }))
		}
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

func (a *attempt) require(condition int, where []byte, what string, got, want int) {
	if a.err == nil && got != want {
		a.err = fmt.Errorf("%w: consistency condition %d, at %s: %s is %d, not %d", kv.ErrCheckFailed, condition, where, what, got, want)
	}
}

func (a *attempt) checkWarehouse(w int) Takings {
	warehouse, sum := a.read(warehouses, w), 0
	for district := range a.all(districtRows, w) {
		sum += district.get(yearToDate)
	}
	a.require(1, warehouse.key, "the sum of the districts' takings", sum, warehouse.get(yearToDate))
	return Takings{int64(warehouse.get(yearToDate)), int64(sum)}
}

func (a *attempt) checkDistrict(w, d int) {
	district := a.read(districtRows, w, d)
	var lastOrder, linesOrdered, lines, firstNew, lastNew, countNew int
	for order := range a.all(orders, w, d) {
		lastOrder, linesOrdered = order.get(id), linesOrdered+order.get(lineCount)
	}
	for order := range a.all(newOrders, w, d) {
		if lastNew, countNew = order.get(id), countNew+1; countNew == 1 {
			firstNew = lastNew
		}
	}
	for range a.all(orderLines, w, d) {
		lines++
	}
	a.require(2, district.key, "the last order", lastOrder, district.get(nextOrder)-1)
	if countNew > 0 { // the standard exempts a district that has delivered everything
		a.require(2, district.key, "the last new order", lastNew, lastOrder)
		a.require(3, district.key, "the number of new orders", countNew, lastNew-firstNew+1)
	}
	a.require(4, district.key, "the number of order lines", lines, linesOrdered)
}

// all yields the rows under ids page by page, as runs add to them without end.
func (a *attempt) all(t *table, ids ...int) iter.Seq[record] {
	return func(yield func(record) bool) {
		r := a.under(t, ids...)
		for r.Limit = pageRows; ; {
			page := a.scan(t, r)
			for _, row := range page {
				if !yield(row) {
					return
				}
			}
			if len(page) < pageRows {
				return
			}
			r.Start = append(page[pageRows-1].key, 0)
		}
	}
}
