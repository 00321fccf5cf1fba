package explain

import (
	"slices"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/drawing"
	"github.com/sgtdb/sgt/internal/theory/criteria"
	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/replay"
)

const legend = "An arrow leads to the transaction that must come later. Red: the cycle behind an abort. A dashed box did not commit.\n" +
	"rw: read, then overwritten. wr: written, then read. ww: written twice. rt: committed before the other began."

var shortKinds = map[client.EdgeKind]string{client.RealTime: "rt", client.WriteWrite: "ww", client.WriteRead: "wr", client.ReadWrite: "rw"}

// Graph is the conflict graph, with the cycle behind each abort. It leaves out
// edges that a chain of writes implies, and real time where any path does.
func (r Run) Graph() drawing.Graph {
	g := drawing.Graph{Caption: legend}
	txns := r.txns()
	var cycles []precedence.Edge
	for _, result := range r.results {
		cycles = append(cycles, result.Cycle...)
	}
	if slices.ContainsFunc(cycles, func(e precedence.Edge) bool { return e.To == replay.Outsider }) {
		txns = append(txns, replay.Outsider)
	}
	for _, txn := range txns {
		g.Nodes = append(g.Nodes, r.node(txn))
	}
	arrows := map[[2]int]int{}
	for i, e := range slices.Concat(cycles, r.edges()) {
		ends, label := [2]int{slices.Index(txns, e.From), slices.Index(txns, e.To)}, strings.TrimSpace(shortKinds[e.Kind]+" "+e.Key)
		at, drawn := arrows[ends]
		if !drawn {
			arrows[ends] = len(g.Edges)
			g.Edges = append(g.Edges, drawing.Edge{From: ends[0], To: ends[1], Label: label, OnCycle: i < len(cycles), Dashed: e.Kind == client.RealTime})
		} else if arrow := &g.Edges[at]; !slices.Contains(strings.Split(arrow.Label, "\n"), label) {
			arrow.Label += "\n" + label
		}
	}
	return g
}

func (r Run) node(txn int) drawing.Node {
	var cells []string
	for i, op := range r.schedule {
		if op.Txn == txn && r.results[i].Outcome != replay.Skipped {
			cells = append(cells, r.cell(i))
		}
	}
	var lines []string
	for pair := range slices.Chunk(cells, 2) {
		lines = append(lines, strings.Join(pair, " "))
	}
	return drawing.Node{Label: precedence.Name(txn), Note: strings.Join(lines, "\n"), Dashed: txn != replay.Outsider && r.fate(txn) != committed}
}

// edges returns the conflicts, and the real-time edges from commits that add to them.
func (r Run) edges() []precedence.Edge {
	all := criteria.ConflictGraph(r.history).Edges
	commits, next := map[int]bool{}, map[int][]int{}
	for _, txn := range r.txns() {
		commits[txn] = r.fate(txn) == committed
	}
	for _, e := range all {
		if commits[e.From] {
			next[e.From] = append(next[e.From], e.To)
		}
	}
	implied := map[[2]int]bool{}
	var mark func(from, via int)
	mark = func(from, via int) {
		for _, to := range next[via] {
			if !implied[[2]int{from, to}] {
				implied[[2]int{from, to}] = true
				mark(from, to)
			}
		}
	}
	for _, e := range all {
		mark(e.From, e.To)
		if e.Kind != client.RealTime {
			implied[[2]int{e.From, e.To}] = true
		}
	}
	return slices.DeleteFunc(all, func(e precedence.Edge) bool {
		return e.Kind == client.RealTime && (!commits[e.From] || implied[[2]int{e.From, e.To}])
	})
}
