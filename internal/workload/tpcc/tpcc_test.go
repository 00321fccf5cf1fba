package tpcc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/workload/kv"
)

// memory is a loaded database that runs one transaction at a time.
type memory struct {
	*Database
	rows   btree.Map[string, []byte]
	rounds int
	broken error // what every read returns
}

func loaded(t *testing.T) *memory {
	db, err := New("t/", 2, minItems)
	if err != nil {
		t.Fatal(err)
	}
	m := &memory{Database: db}
	for _, part := range db.Parts() {
		m.apply(part.Rows())
		if _, ok := m.rows.Get(string(part.Marker)); !ok {
			t.Fatalf("its part does not write %s", part.Marker)
		}
	}
	return m
}

func (m *memory) Get(_ context.Context, keys ...[]byte) (values [][]byte, _ error) {
	m.rounds++
	for _, key := range keys {
		value, _ := m.rows.Get(string(key))
		values = append(values, bytes.Clone(value))
	}
	return values, m.broken
}

func (m *memory) Scan(_ context.Context, r client.Range) (pairs []kv.Pair, _ error) {
	m.rounds++
	m.rows.Ascend(string(r.Start), func(key string, value []byte) bool {
		if key < string(r.End) {
			pairs = append(pairs, kv.Pair{Key: []byte(key), Value: bytes.Clone(value)})
		}
		return key < string(r.End)
	})
	if r.Reverse {
		slices.Reverse(pairs)
	}
	if r.Limit > 0 {
		pairs = pairs[:min(len(pairs), r.Limit)]
	}
	return pairs, m.broken
}

func (m *memory) apply(writes []kv.Pair) {
	for _, w := range writes {
		if w.Value == nil {
			m.rows.Delete(string(w.Key))
		} else {
			m.rows.Set(string(w.Key), w.Value)
		}
	}
}

func (m *memory) run(steps kv.Steps) error {
	writes, err := steps(context.Background(), m)
	m.apply(writes)
	return err
}

func (m *memory) do(t *testing.T, body func(*attempt)) {
	t.Helper()
	if err := m.run(m.steps(body)); err != nil {
		t.Fatal(err)
	}
}

func TestTheMixKeepsTheConditions(t *testing.T) {
	const draws = 3000
	m := loaded(t)
	terminals := []*Terminal{m.Terminal(0, 1), m.Terminal(1, 2), m.Terminal(2, 3)}
	counts, wrote, rounds := map[string]int{}, map[string]int{}, map[string]int{}
	for i := range draws {
		steps, kind := terminals[i%len(terminals)].Next()
		m.rounds = 0
		writes, err := steps(t.Context(), m)
		if err != nil || Kinds[kind].ReadOnly && len(writes) > 0 {
			t.Fatalf("%s: %d writes, %v", Kinds[kind].Name, len(writes), err)
		}
		m.apply(writes)
		name := Kinds[kind].Name
		counts[name]++
		wrote[name] += min(len(writes), 1)
		rounds[name] = max(rounds[name], m.rounds)
	}
	for name, want := range map[string]struct{ percent, rounds int }{
		"new_order": {45, 1}, "payment": {43, 2}, "order_status": {4, 5}, "delivery": {4, 12}, "stock_level": {4, 3},
	} {
		if percent := 100 * float64(counts[name]) / draws; math.Abs(percent-float64(want.percent)) > 2 || rounds[name] != want.rounds {
			t.Errorf("%s is %.1f%% of the mix with up to %d rounds, want %+v", name, percent, rounds[name], want)
		}
	}
	if mistyped := counts["new_order"] - wrote["new_order"]; mistyped == 0 || mistyped > counts["new_order"]/40 {
		t.Errorf("%d of %d orders wrote nothing, want about 1%%", mistyped, counts["new_order"])
	}
	if got, err := m.Check(m.run); err != nil || got.OfWarehouses <= 2*districts*districtFirstYear || got.OfDistricts != got.OfWarehouses {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAnOrderFromEntryToDelivery(t *testing.T) {
	m, buyer := loaded(t), person{warehouse: 2, district: 3, id: 7}
	m.do(t, func(a *attempt) {
		a.insert(stock, stock.newRow(12), 2, 5)
		a.insert(stock, stock.newRow(12), 1, 6)
	})
	for range 2 { // the orders of the first state
		m.do(t, func(a *attempt) { a.delivery(2, 1, 50) })
	}
	var owed, low int
	m.do(t, func(a *attempt) {
		a.newOrder(2, 3, 7, []line{{item: 5, supplier: 2, quantity: 2}, {item: 6, supplier: 1, quantity: 3}})
	})
	m.do(t, func(a *attempt) {
		owed, low = a.read(customers, 2, 3, 7).get(balance), a.stockLevel(2, 3, 11)-a.stockLevel(2, 3, 10)
		near, far := a.read(stock, 2, 5), a.read(stock, 1, 6)
		if near.get(inStock) != 10 || near.get(timesRemote) != 0 || far.get(inStock) != 100 || far.get(timesRemote) != 1 || low == 0 {
			t.Errorf("the stock is %d and %d, and %d items are down to 10", near.get(inStock), far.get(inStock), low)
		}
	})
	m.do(t, func(a *attempt) { a.delivery(2, 1, 99) })
	m.do(t, func(a *attempt) {
		lines := a.orderStatus(buyer)
		if len(lines) != 2 || lines[1].get(lineSupplier) != 1 || lines[1].get(lineQuantity) != 3 || lines[0].get(deliveredAt) != 99 {
			t.Fatalf("the latest order has the lines %v", lines)
		}
		total := lines[0].get(lineAmount) + lines[1].get(lineAmount)
		if got := a.read(customers, 2, 3, 7).get(balance); total == 0 || got != owed+total {
			t.Errorf("the balance went from %d to %d for an order of %d", owed, got, total)
		}
	})
}

func TestEachConditionCanFail(t *testing.T) {
	change := func(t *table, c column, ids ...int) func(*attempt) {
		return func(a *attempt) { r := a.read(t, ids...); r.add(c, 1); a.save(r) }
	}
	lose := func(t *table, ids ...int) func(*attempt) {
		return func(a *attempt) { a.remove(a.read(t, ids...)) }
	}
	whole := loaded(t)
	for range 2 { // the new orders of the last district are then 3, 4 and 5
		whole.do(t, func(a *attempt) { a.newOrder(2, 10, 1, []line{{1, 2, 1}}) })
	}
	for i, c := range []struct {
		want   string
		damage func(*attempt)
	}{
		{"condition 1", change(warehouses, yearToDate, 2)},
		{"condition 1", change(districtRows, yearToDate, 2, 10)},
		{"condition 2", change(districtRows, nextOrder, 2, 10)},
		{"condition 2", lose(orders, 2, 10, 5)},
		{"condition 2", lose(newOrders, 2, 10, 5)},
		{"condition 3", lose(newOrders, 2, 10, 4)},
		{"condition 4", lose(orderLines, 2, 10, 1, 1)},
		{"condition 4", change(orders, lineCount, 2, 10, 1)},
		{"is missing", lose(warehouses, 2)},
		{"holds 1 bytes", func(a *attempt) { a.insert(orders, row{1}, 2, 10, 1) }},
	} {
		m := &memory{Database: whole.Database, rows: *whole.rows.Copy()}
		m.do(t, c.damage)
		if _, err := m.Check(m.run); !errors.Is(err, kv.ErrCheckFailed) || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("damage %d: got %v, want %s", i, err, c.want)
		}
	}
}

func TestTheCheckReadsPastAPage(t *testing.T) {
	m := loaded(t)
	for range pageRows/15 + 1 {
		m.do(t, func(a *attempt) { a.newOrder(1, 1, 1, slices.Repeat([]line{{1, 1, 1}}, 15)) })
	}
	if _, err := m.Check(m.run); err != nil {
		t.Error(err)
	}
}

func TestAFailedReadEndsTheAttempt(t *testing.T) {
	m := loaded(t)
	m.broken = errors.New("aborted")
	terminal := m.Terminal(0, 1)
	for _, kind := range Kinds {
		for range 10 {
			m.rounds = 0
			if writes, err := m.steps(kind.draw(terminal))(t.Context(), m); !errors.Is(err, m.broken) || writes != nil || m.rounds != 1 {
				t.Fatalf("%s: %d writes after %d rounds, %v", kind.Name, len(writes), m.rounds, err)
			}
		}
	}
}
