package listappend

import (
	"math"
	"slices"
)

// quest is a search for one kind of cycle: a path from a seed, and one more edge
// that closes it.
type quest struct {
	kind  string
	along edgeKind
	seeds []int32
	// aim prepares for a seed. worth tells which nodes can be on the path, and
	// closes gives the edge from a node back to the seed.
	aim func(seed int32) (worth func(int32) bool, closes func(int32) (edge, bool))
}

// findCycles learns from the components, in linear time, whether there is any
// cycle. The searches only choose examples, so they may be cut short.
func (c *checker) findCycles(g *graph) {
	s := &searcher{checker: c, graph: g, visit: make([]int, g.nodes), via: make([]edge, g.nodes)}
	all, finished := g.components(ww | wr | rw | fan)
	if slices.Max(all) < g.nodes {
		writes, _ := g.components(ww)
		flows, _ := g.components(ww | wr | fan)
		s.pursue(g.closedBy(G0, ww, ww, writes, writes))
		s.pursue(g.closedBy(G1c, wr, ww|wr, flows, flows))
		s.pursue(g.closedBy(GSingle, rw, ww|wr|fan, all, flows))
		s.pursue(g.closedBy(G2, rw, ww|wr|rw|fan, all, all))
	}
	s.pursue(c.closedByTime(g, all, finished))
}

// closedBy is the quest for cycles with an edge of kind last. Each lies in one
// component of within, and rank never rises along the rest of it.
func (g *graph) closedBy(kind string, last, along edgeKind, within, rank []int32) quest {
	var closing []edge
	for _, e := range g.edges {
		if e.kind == last && within[e.from] == within[e.to] && rank[e.from] <= rank[e.to] {
			closing = append(closing, e)
		}
	}
	closing, first := group(closing, g.nodes, func(e edge) int32 { return e.to })
	q := quest{kind: kind, along: along}
	for v := range g.nodes {
		if first[v] < first[v+1] {
			q.seeds = append(q.seeds, v)
		}
	}
	marked := make([]int, g.nodes) // one more than the index of an edge from the node
	q.aim = func(seed int32) (func(int32) bool, func(int32) (edge, bool)) {
		floor := rank[seed]
		for i := first[seed]; i < first[seed+1]; i++ {
			marked[closing[i].from], floor = i+1, min(floor, rank[closing[i].from])
		}
		return func(v int32) bool { return within[v] == within[seed] && rank[v] >= floor },
			func(v int32) (edge, bool) {
				e := closing[max(marked[v]-1, 0)]
				return e, e.from == v && e.to == seed
			}
	}
	return q
}

// closedByTime is the quest for a transaction that must precede one that ended
// before it began. No cycle needs two real-time edges: if A ended before B began
// and C before D, then also A before D, or C before B.
func (c *checker) closedByTime(g *graph, component, finished []int32) quest {
	earliest := slices.Repeat([]int{never}, int(g.nodes)+1) // of the ends that a component reaches
	for _, v := range finished {
		reached := &earliest[component[v]]
		if v < g.txns {
			*reached = min(*reached, c.txns[v].end)
		}
		for _, e := range g.out(v) {
			*reached = min(*reached, earliest[component[e.to]])
		}
	}
	q := quest{kind: RealTime, along: ww | wr | rw | fan}
	for v := range g.txns {
		if earliest[component[v]] < c.txns[v].start {
			q.seeds = append(q.seeds, v)
		}
	}
	q.aim = func(seed int32) (func(int32) bool, func(int32) (edge, bool)) {
		start := c.txns[seed].start
		return func(v int32) bool { return earliest[component[v]] < start },
			func(v int32) (edge, bool) {
				return edge{from: v, to: seed, kind: realTime}, v < g.txns && c.txns[v].end < start
			}
	}
	return q
}

type searcher struct {
	*checker
	graph *graph

	searches int
	visit    []int  // the latest search that reached each node
	via      []edge // by which it did
	queue    []int32
}

// pursue tries many seeds briefly, and then ever fewer for longer. Each round
// has a linear budget, and the last sees at least one seed through.
func (s *searcher) pursue(q quest) {
	for _, patience := range []int{32, 1 << 10, 1 << 15, math.MaxInt} {
		budget := 1<<20 + 4*(len(s.graph.edges)+int(s.graph.nodes))
		var again []int32
		for _, seed := range q.seeds {
			if budget > 0 {
				work := s.search(q, seed, patience)
				budget -= work
				if work <= patience {
					continue
				}
			}
			again = append(again, seed)
		}
		q.seeds = again
	}
}

// search goes breadth first for a cycle through seed that is shorter than the
// best so far. It returns how many edges it looked at, and gives up past patience.
func (s *searcher) search(q quest, seed int32, patience int) (work int) {
	worth, closes := q.aim(seed)
	s.searches++
	s.visit[seed], s.queue = s.searches, append(s.queue[:0], seed)
	var expand func(v int32) (done bool)
	expand = func(v int32) bool {
		for _, e := range s.graph.out(v) {
			work++
			if work > patience {
				return true
			}
			if e.kind&q.along == 0 || s.visit[e.to] == s.searches || !worth(e.to) {
				continue
			}
			s.visit[e.to], s.via[e.to] = s.searches, e
			if last, ok := closes(e.to); ok {
				s.record(last)
				return true
			}
			if e.to < s.graph.txns {
				s.queue = append(s.queue, e.to)
			} else if expand(e.to) { // a hub adds no step
				return true
			}
		}
		return false
	}
	best, bounded := s.found[q.kind]
	length := 2 // of a cycle that the next level would close
	if seed >= s.graph.txns {
		length = 1
	}
	for head := 0; head < len(s.queue) && (!bounded || length < best.size); length++ {
		for level := len(s.queue); head < level; head++ {
			if expand(s.queue[head]) {
				return work
			}
		}
	}
	return work
}

// record offers the cycle that last closes, as the kind that its edges make it.
func (s *searcher) record(last edge) {
	var cycle []edge
	count := map[edgeKind]int{}
	for e := last; ; e = s.via[e.from] {
		cycle = append(cycle, e)
		if e.from == last.to {
			break
		}
	}
	slices.Reverse(cycle)
	for i, e := range cycle {
		count[e.kind]++
		if e.kind == fan {
			in := &cycle[(i+len(cycle)-1)%len(cycle)]
			in.to, in.effect = e.to, e.effect
		}
	}
	cycle = slices.DeleteFunc(cycle, func(e edge) bool { return e.kind == fan })
	kind := G0
	switch {
	case count[realTime] > 0:
		kind = RealTime
	case count[rw] > 1:
		kind = G2
	case count[rw] == 1:
		kind = GSingle
	case count[wr] > 0:
		kind = G1c
	}
	s.offer(kind, len(cycle), func() Anomaly { return s.explainCycle(kind, cycle) })
}
