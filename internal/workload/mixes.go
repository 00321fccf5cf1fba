package workload

import (
	"fmt"
	"strconv"
	"strings"
)

type spec struct {
	name          string
	keys, minKeys int
	skew          float64 // of a Zipf distribution over the keys; uniform if zero
	total         total
	decimal       bool // the values are decimal text, as Add needs them
	unloaded      bool // nothing reads its keys, so they need not exist
	kinds         []kind
}

// total is what is known of the sum of a table's values.
type total int

const (
	unknown total = iota
	constant
	countsCommits // each commit adds one
)

// kind is one sort of transaction.
type kind struct {
	name          string
	percent       int
	reads, writes int  // keys to draw; the two draws are separate
	adds          bool // the writes add 1, and nothing is read

	// decide fills in the writes of an attempt from the numbers that it read.
	// A kind without it only reads, or only adds.
	decide func(w *worker, numbers []int64)
}

var specs = []spec{
	{name: "bank", keys: 100_000, minKeys: 2, total: constant, kinds: []kind{
		{name: "transfer", percent: 100, reads: 2, decide: transfer},
	}},
	{name: "read", keys: 100_000, minKeys: 4, kinds: []kind{
		{name: "read", percent: 100, reads: 4},
	}},
	{name: "orders", keys: 20, minKeys: 4, kinds: []kind{
		{name: "order", percent: 90, reads: 4, decide: order},
		{name: "price_change", percent: 10, reads: 1, decide: increment},
	}},
	{name: "mixed", keys: 10_000, minKeys: 8, skew: 0.9, kinds: []kind{
		{name: "mixed", percent: 100, reads: 8, writes: 2, decide: overwrite},
	}},
	{name: "counter", keys: 1, minKeys: 1, total: countsCommits, kinds: []kind{
		{name: "increment", percent: 100, reads: 1, decide: increment},
	}},
	{name: "put", keys: 100_000, minKeys: 1, unloaded: true, kinds: []kind{blindPut}},
}

var blindPut = kind{name: "put", percent: 100, writes: 1, decide: func(w *worker, _ []int64) { w.put(w.targets.keys[0], int64(w.serial)) }}

// NewAdding returns the counter workload in the form that uses Add. It runs only on SGT.
func NewAdding(name string, size Size) (*Workload, error) {
	s := spec{name: "counter", keys: 1, minKeys: 1, total: countsCommits, decimal: true, kinds: []kind{
		{name: "add", percent: 100, writes: 1, adds: true},
	}}
	if !strings.EqualFold(name, s.name) {
		return nil, fmt.Errorf("only the workload %s can use adds, not %q", s.name, name)
	}
	return s.build(size)
}

// OneKey returns a workload for an API that takes one key in a request. Each
// transaction reads one of 100,000 keys, or else writes one without reading.
func OneKey(write bool) (*Workload, error) {
	only := kind{name: "get", percent: 100, reads: 1}
	if write {
		only = blindPut
	}
	return spec{name: "one-key", keys: 100_000, kinds: []kind{only}}.build(Size{})
}

func transfer(w *worker, balances []int64) {
	amount := min(1+w.rand.Int64N(100), balances[0])
	w.put(w.reads.keys[0], balances[0]-amount)
	w.put(w.reads.keys[1], balances[1]+amount)
}

func order(w *worker, prices []int64) {
	w.newKey = strconv.AppendUint(append(w.newKey[:0], w.ownPrefix...), w.serial, 36)
	w.put(w.newKey, sum(prices))
}

func increment(w *worker, number []int64) { w.put(w.reads.keys[0], number[0]+1) }

func overwrite(w *worker, numbers []int64) {
	for _, key := range w.targets.keys {
		w.put(key, sum(numbers)/int64(len(numbers))+1)
	}
}

func sum(numbers []int64) (total int64) {
	for _, n := range numbers {
		total += n
	}
	return total
}
