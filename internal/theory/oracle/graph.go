package oracle

import (
	"math"
	"slices"
)

// Order is one of the paper's reasons why a transaction precedes another.
type Order uint8

// The real-time order and the three conflict orders.
const (
	RealTime Order = iota + 1
	WriteWrite
	WriteRead
	ReadWrite
)

// Holds reports whether transaction a precedes b in the given order, on key, in
// t's local history as of its latest check. After an abort, that history ends
// with the refused operation as if it had succeeded.
func (t *Txn) Holds(a, b int, order Order, key string) bool {
	g := t.lHist.conflictGraph()
	from, to := g.find(a), g.find(b)
	return from != nil && to != nil && a != b && from.precedesIn(order, to, key)
}

// never is the place in a history of an event that is not there.
const never = math.MaxInt

// vertex is a transaction, with the places of its events in a history.
type vertex struct {
	txn           int
	start, commit int
	rset          []placed
	wset          []string
	mark          mark
}

type placed struct {
	*event
	at int
}

func (r placed) reads(key string) bool {
	return r.op == read && r.key == key || r.op == scan && r.span.Has(key)
}

// graph is CG(H). Its edges are the pairs for which precedes is true.
type graph []*vertex

func (h history) conflictGraph() graph {
	var g graph
	for at, e := range h {
		v := g.find(e.txn)
		if v == nil {
			v = &vertex{txn: e.txn, start: never, commit: never}
			g = append(g, v)
		}
		switch e.op {
		case read, scan:
			v.start, v.rset = min(v.start, at), append(v.rset, placed{e, at})
		case write:
			v.wset = append(v.wset, e.key)
		case commit:
			v.start, v.commit = min(v.start, at), at
		}
	}
	return g
}

func (g graph) find(txn int) *vertex {
	for _, v := range slices.Backward(g) {
		if v.txn == txn {
			return v
		}
	}
	return nil
}

// precedesIn is the paper's definition of each order.
func (v *vertex) precedesIn(order Order, w *vertex, key string) bool {
	switch order {
	case RealTime:
		return v.commit < w.start && key == ""
	case WriteWrite:
		return v.commit < w.commit && v.wrote(key) && w.wrote(key)
	case WriteRead:
		return slices.ContainsFunc(w.rset, func(r placed) bool { return v.commit < r.at && r.reads(key) }) && v.wrote(key)
	case ReadWrite:
		return slices.ContainsFunc(v.rset, func(r placed) bool { return r.at < w.commit && r.reads(key) }) && w.wrote(key)
	}
	return false
}

func (v *vertex) wrote(key string) bool { return v.commit != never && slices.Contains(v.wset, key) }

func (v *vertex) precedes(w *vertex) bool {
	if v.precedesIn(RealTime, w, "") {
		return true
	}
	for _, key := range v.wset {
		if v.precedesIn(WriteWrite, w, key) || v.precedesIn(WriteRead, w, key) {
			return true
		}
	}
	return slices.ContainsFunc(w.wset, func(key string) bool { return v.precedesIn(ReadWrite, w, key) })
}

// mark is a vertex's state in a depth-first search.
type mark uint8

const (
	unseen mark = iota
	onPath
	cleared
)

func (g graph) cyclic() bool { return slices.ContainsFunc(g, g.leadsToCycle) }

func (g graph) leadsToCycle(v *vertex) bool {
	if v.mark != unseen {
		return v.mark == onPath
	}
	v.mark = onPath
	for _, w := range g {
		if w != v && w.mark != cleared && v.precedes(w) && g.leadsToCycle(w) {
			return true
		}
	}
	v.mark = cleared
	return false
}
