// Package precedence is graphs of numbered transactions, whose edges say which
// must come first in a serial order, and why.
package precedence

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sgtdb/sgt/client"
)

// Edge is a client.Edge in the numbers and keys of a schedule.
type Edge struct {
	From, To int
	Kind     client.EdgeKind
	Key      string
	Stale    bool // a ReadWrite edge whose read came late, and missed To's write
}

func (e Edge) String() string {
	if e.Stale {
		return Name(e.From) + " read a value of " + e.Key + " that " + Name(e.To) + " had overwritten"
	}
	return client.Edge{From: Name(e.From), To: Name(e.To), Kind: e.Kind, Key: []byte(e.Key)}.String()
}

// Name returns T1 for 1. A negative number is a transaction outside the schedule.
func Name(txn int) string {
	if txn < 0 {
		return "another client"
	}
	return "T" + strconv.Itoa(txn)
}

// Names lists transactions, separated by spaces.
func Names(txns []int) string {
	if len(txns) == 0 {
		return "(none)"
	}
	names := make([]string, len(txns))
	for i, txn := range txns {
		names[i] = Name(txn)
	}
	return strings.Join(names, " ")
}

// Cycle is edges that each begin where the last ended.
type Cycle []Edge

func (c Cycle) String() string {
	steps := make([]string, len(c))
	for i, e := range c {
		steps[i] = e.String()
	}
	return strings.Join(steps, "; ")
}

// Graph is transactions and edges between them.
type Graph struct {
	Txns  []int
	Edges []Edge
}

// Sort returns a serial order, as close to that of Txns as the edges allow. If
// there is none, it returns a cycle, through the last of Txns that is on one.
func (g Graph) Sort() ([]int, Cycle) {
	out, waits := map[int][]Edge{}, map[int]int{}
	for _, e := range g.Edges {
		out[e.From] = append(out[e.From], e)
		waits[e.To]++
	}
	order, left := make([]int, 0, len(g.Txns)), slices.Clone(g.Txns)
	for {
		i := slices.IndexFunc(left, func(txn int) bool { return waits[txn] == 0 })
		if i < 0 {
			break
		}
		for _, e := range out[left[i]] {
			waits[e.To]--
		}
		order = append(order, left[i])
		left = slices.Delete(left, i, i+1)
	}
	for _, txn := range slices.Backward(left) {
		if cycle := shortestCycle(out, txn); cycle != nil {
			return nil, cycle
		}
	}
	return order, nil
}

func shortestCycle(out map[int][]Edge, start int) Cycle {
	via := map[int]Edge{}
	for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
		for _, e := range out[queue[0]] {
			if e.To == start {
				cycle := Cycle{e}
				for e.From != start {
					e = via[e.From]
					cycle = append(cycle, e)
				}
				slices.Reverse(cycle)
				return cycle
			}
			if _, seen := via[e.To]; !seen {
				via[e.To] = e
				queue = append(queue, e.To)
			}
		}
	}
	return nil
}
