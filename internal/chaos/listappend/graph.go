package listappend

import (
	"cmp"
	"slices"
)

// edgeKind is a bit, so that kinds combine into sets.
type edgeKind uint8

const (
	ww edgeKind = 1 << iota
	wr
	rw
	fan // out of a hub; it completes the rw edge that led in
	realTime
)

var edgeNames = map[edgeKind]string{ww: "ww", wr: "wr", rw: "rw", realTime: RealTime}

// edge holds indexes into its key's reads or writes, to explain itself by.
type edge struct {
	from, to      int32
	key           int32
	cause, effect int32 // what from did, and what to did
	kind          edgeKind
}

// graph has a node for each transaction, and then hubs. A hub stands between all
// the readers of a key's last known state and all the appends that nobody saw,
// where an edge for each pair would be quadratic.
type graph struct {
	txns, nodes int32
	edges       []edge
	first       []int // node v's edges are edges[first[v]:first[v+1]]
}

func (g *graph) out(v int32) []edge { return g.edges[g.first[v]:g.first[v+1]] }

func (g *graph) add(kind edgeKind, key, from, cause, to, effect int) {
	if from != to {
		g.edges = append(g.edges, edge{int32(from), int32(to), int32(key), int32(cause), int32(effect), kind})
	}
}

// dependencies leaves out a transaction of unknown outcome unless it was seen:
// an order that works with it also works without.
func (c *checker) dependencies(seen []bool) *graph {
	g := &graph{txns: int32(len(c.txns)), nodes: int32(len(c.txns))}
	for id, k := range c.keys {
		for i, r := range k.reads {
			if w, ok := k.lastWrite(r); ok && !r.bad && seen[k.writes[w].txn] {
				g.add(wr, id, k.writes[w].txn, w, r.txn, i)
			}
		}
		if k.disagreed || slices.Contains(k.order, -1) {
			continue // reported already, and an order drawn from it would mislead
		}
		var unseen []int
		for i, w := range k.writes {
			if w.shownIn == 0 && (seen[w.txn] || c.txns[w.txn].outcome == OK) {
				unseen = append(unseen, i)
			}
		}
		g.addOrder(id, k, unseen)
	}
	g.seal()
	return g
}

func (g *graph) addOrder(id int, k *key, unseen []int) {
	for i, w := range k.order {
		successors := unseen
		if i+1 < len(k.order) {
			successors = k.order[i+1 : i+2]
		}
		for _, next := range successors {
			g.add(ww, id, k.writes[w].txn, w, k.writes[next].txn, next)
		}
	}
	var current []int // the reads of the last known state
	for i, r := range k.reads {
		switch n := len(r.foreign()); {
		case r.bad || i > 0 && k.reads[i-1].txn == r.txn:
		case n < len(k.order):
			g.add(rw, id, r.txn, i, k.writes[k.order[n]].txn, k.order[n])
		default:
			current = append(current, i)
		}
	}
	if len(current) > 0 && len(unseen) > 0 {
		g.addHub(id, k, current, unseen)
	}
}

// addHub puts each of the reads before each of the writes. A transaction that
// has both would reach itself through the hub, so its writes get direct edges.
// Two such transactions are a cycle, so edges to the first of them will do.
func (g *graph) addHub(id int, k *key, reads, writes []int) {
	hub := int(g.nodes)
	g.nodes++
	readers := map[int]int{}
	for _, r := range reads {
		readers[k.reads[r].txn] = r
		g.add(rw, id, k.reads[r].txn, r, hub, 0)
	}
	first := -1
	for _, w := range writes {
		writer := k.writes[w].txn
		if _, both := readers[writer]; !both {
			g.add(fan, id, hub, 0, writer, w)
		} else if first >= 0 {
			g.add(rw, id, first, readers[first], writer, w)
		} else {
			first = writer
			for _, r := range reads {
				g.add(rw, id, k.reads[r].txn, r, writer, w)
			}
		}
	}
}

// seal groups the edges by node. Of parallel edges it keeps the kind that makes
// for the gravest anomaly.
func (g *graph) seal() {
	g.edges, g.first = group(g.edges, g.nodes, func(e edge) int32 { return e.from })
	kept := g.edges[:0]
	for v := range g.nodes {
		out := g.out(v)
		slices.SortFunc(out, func(a, b edge) int { return cmp.Or(cmp.Compare(a.to, b.to), cmp.Compare(a.kind, b.kind)) })
		g.first[v] = len(kept)
		kept = append(kept, slices.CompactFunc(out, func(a, b edge) bool { return a.to == b.to })...)
	}
	g.edges, g.first[g.nodes] = kept, len(kept)
}

// group sorts edges by a node in linear time, and returns where each node's begin.
func group(edges []edge, nodes int32, by func(edge) int32) (sorted []edge, first []int) {
	first = make([]int, nodes+2)
	for _, e := range edges {
		first[by(e)+2]++
	}
	for v := range nodes {
		first[v+2] += first[v+1]
	}
	sorted = make([]edge, len(edges))
	for _, e := range edges {
		sorted[first[by(e)+1]] = e
		first[by(e)+1]++
	}
	return sorted, first[:nodes+1]
}

// components numbers the strongly connected components along some kinds of edge
// by Tarjan's method, so that no such edge leads to a higher number. It also
// lists the nodes by rising number. Late transactions go first, which makes the
// numbers follow time closely, and so good for cutting searches short.
func (g *graph) components(along edgeKind) (component, finished []int32) {
	type frame struct{ node, number, next int32 }
	var (
		calls          []frame
		open           []int32
		entered, count int32
	)
	component = make([]int32, g.nodes) // 0 until known
	low := make([]int32, g.nodes)      // 0 until entered
	enter := func(v int32) {
		entered++
		low[v], open, calls = entered, append(open, v), append(calls, frame{v, entered, 0})
	}
	for i := range g.nodes {
		if root := (g.nodes + g.txns - 1 - i) % g.nodes; low[root] == 0 {
			enter(root)
		}
		for len(calls) > 0 {
			f := &calls[len(calls)-1]
			if out := g.out(f.node); int(f.next) < len(out) {
				switch e := out[f.next]; {
				case e.kind&along == 0 || component[e.to] != 0:
					f.next++
				case low[e.to] == 0:
					enter(e.to) // and look at e again afterwards
				default:
					low[f.node] = min(low[f.node], low[e.to])
					f.next++
				}
				continue
			}
			if low[f.node] == f.number {
				for count++; component[f.node] == 0; open = open[:len(open)-1] {
					component[open[len(open)-1]], finished = count, append(finished, open[len(open)-1])
				}
			}
			calls = calls[:len(calls)-1]
		}
	}
	return component, finished
}
