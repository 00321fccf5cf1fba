package tpcc

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sgtdb/sgt/internal/workload/kv"
)

// Kind is one of the five transactions.
type Kind struct {
	Name     string
	ReadOnly bool
	percent  int
	// draw picks the inputs, which all attempts share.
	draw func(*Terminal) func(*attempt)
}

// Kinds is the standard mix.
var Kinds = []Kind{
	{"new_order", false, 45, (*Terminal).newOrder},
	{"payment", false, 43, (*Terminal).payment},
	{"order_status", true, 4, (*Terminal).orderStatus},
	{"delivery", false, 4, (*Terminal).delivery},
	{"stock_level", true, 4, (*Terminal).stockLevel},
}

// Terminal draws the transactions of one client.
type Terminal struct {
	db *Database
	dice
	warehouse, district int // its home
	name, serial        int // of its rows in the history
}

// Terminal returns a run's terminal with the given number, from 0. Terminals are
// spread evenly over the warehouses. Each needs a seed that no other has had.
func (db *Database) Terminal(number int, seed uint64) *Terminal {
	d := newDice(seed)
	return &Terminal{db: db, dice: d, warehouse: 1 + number%db.warehouses, district: 1 + number/db.warehouses%districts, name: d.Int()}
}

// Next draws a transaction, and returns it with its index in Kinds.
func (t *Terminal) Next() (steps kv.Steps, kind int) {
	for roll := t.IntN(100); roll >= Kinds[kind].percent; kind++ {
		roll -= Kinds[kind].percent
	}
	return t.db.steps(Kinds[kind].draw(t)), kind
}

func (t *Terminal) newOrder() func(*attempt) {
	lines := make([]line, 0, t.between(5, 15))
	for len(lines) < cap(lines) {
		l := line{item: 1 + t.skewed(8191, t.db.items), supplier: t.warehouseFor(1), quantity: t.between(1, 10)}
		if !slices.ContainsFunc(lines, func(other line) bool { return other.item == l.item }) {
			lines = append(lines, l)
		}
	}
	if t.chance(1) { // a typing error
		lines[len(lines)-1].item = t.db.items + 1
	}
	d, c := t.between(1, districts), t.customer()
	return func(a *attempt) { a.newOrder(t.warehouse, d, c, lines) }
}

func (t *Terminal) payment() func(*attempt) {
	d, amount := t.between(1, districts), t.between(100, 500_000)
	payer := t.someone(t.warehouseFor(15), d)
	if payer.warehouse != t.warehouse {
		payer.district = t.between(1, districts)
	}
	t.serial++
	entry := t.db.key(history, t.warehouse, t.name, t.serial)
	return func(a *attempt) { a.payment(t.warehouse, d, payer, amount, entry) }
}

func (t *Terminal) orderStatus() func(*attempt) {
	asker := t.someone(t.warehouse, t.between(1, districts))
	return func(a *attempt) { a.orderStatus(asker) }
}

func (t *Terminal) delivery() func(*attempt) {
	by, now := t.between(1, 10), int(time.Now().Unix())
	return func(a *attempt) { a.delivery(t.warehouse, by, now) }
}

func (t *Terminal) stockLevel() func(*attempt) {
	threshold := t.between(10, 20)
	return func(a *attempt) { a.stockLevel(t.warehouse, t.district, threshold) }
}

// warehouseFor returns the terminal's own, or at times another.
func (t *Terminal) warehouseFor(percentRemote int) int {
	if t.db.warehouses == 1 || !t.chance(percentRemote) {
		return t.warehouse
	}
	return 1 + (t.warehouse+t.IntN(t.db.warehouses-1))%t.db.warehouses
}

func (t *Terminal) customer() int { return 1 + t.skewed(1023, t.db.customers) }

func (t *Terminal) someone(w, d int) person {
	if t.chance(60) {
		return person{warehouse: w, district: d, lastName: t.skewed(255, t.db.lastNames())}
	}
	return person{warehouse: w, district: d, id: t.customer()}
}

type dice struct {
	*rand.Rand
	shift int // of skewed numbers
}

// Names that are popular in a run are not those that were popular in loading.
const loadShift, runShift = 157, 223

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, seed)), runShift} }

func (d dice) between(least, most int) int { return least + d.IntN(most-least+1) }

func (d dice) chance(percent int) bool { return d.IntN(100) < percent }

// skewed returns a number below n, by the standard's NURand.
func (d dice) skewed(mask, n int) int { return ((d.IntN(mask+1) | d.IntN(n)) + d.shift) % n }
