package drawing

import (
	"math"
	"slices"
)

// Sizes are in pixels. Text is monospaced, so its width is known without a font.
const (
	labelFont, textFont = 15.0, 12.0
	lineHeight          = 1.3  // of the font's size
	charWidth           = 0.61 // likewise
	arrowLength         = 11.0
)

// layout has the nodes on a ring, where a straight edge seldom meets a third node.
type layout struct {
	nodes  []box
	curves []curve
	labels []box // of the edges
}

func textSize(lines []string, font float64) point {
	widest := 0
	for _, line := range lines {
		width := 0
		for _, r := range line {
			if width++; r >= 0x2e80 { // East Asian scripts and emoji
				width++
			}
		}
		widest = max(widest, width)
	}
	return point{float64(widest) * font * charWidth, float64(len(lines)) * font * lineHeight}
}

func newLayout(g Graph) *layout {
	var l *layout
	for _, gap := range [...]float64{50, 70, 95, 125} {
		if l = spacedLayout(g, gap); !overlap(slices.Concat(l.nodes, l.labels), point{}) {
			break
		}
	}
	return l
}

func spacedLayout(g Graph, gap float64) *layout {
	l := &layout{}
	l.placeNodes(g, gap)
	for _, e := range g.Edges {
		l.curves = append(l.curves, l.route(g, e))
	}
	for i, e := range g.Edges {
		l.labels = append(l.labels, l.placeLabel(i, textSize(e.labelLines(), textFont)))
	}
	return l
}

// ringOrder makes neighbours of the nodes of a cycle.
func ringOrder(g Graph) []int {
	var order []int
	var visit func(int)
	visit = func(node int) {
		if slices.Contains(order, node) {
			return
		}
		order = append(order, node)
		for _, e := range g.Edges {
			if e.OnCycle && e.From == node {
				visit(e.To)
			}
		}
	}
	for node := range g.Nodes {
		visit(node)
	}
	return order
}

func (l *layout) placeNodes(g Graph, gap float64) {
	for _, n := range g.Nodes {
		label, note := textSize(n.labelLines(), labelFont), textSize(n.noteLines(), textFont)
		l.nodes = append(l.nodes, box{size: point{max(label.x, note.x, 24) + 20, label.y + note.y + 14}})
	}
	room := point{gap, gap} // for a label between two nodes
	for _, e := range g.Edges {
		size := textSize(e.labelLines(), textFont)
		room = point{max(room.x, size.x+gap), max(room.y, size.y+gap)}
	}
	order := ringOrder(g)
	for radius := 60.0; ; radius *= 1.05 {
		for i, node := range order {
			sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(len(order)))
			l.nodes[node].center = point{-1.25 * radius * cos, -radius * sin}
		}
		if !overlap(l.nodes, room) {
			return
		}
	}
}

// overlap reports whether two boxes have less than room between them.
func overlap(boxes []box, room point) bool {
	for i, a := range boxes {
		a.size = a.size.plus(room.times(2))
		if slices.ContainsFunc(boxes[:i], func(b box) bool { return a.near(b, 0) }) {
			return true
		}
	}
	return false
}

// route returns the straightest curve that keeps clear of other nodes, and of
// other edges between the same two.
func (l *layout) route(g Graph, e Edge) curve {
	from, to := l.nodes[e.From], l.nodes[e.To]
	if e.From == e.To {
		top := from.center.minus(point{0, from.size.y / 2})
		return curve{top.minus(point{18, 0}), top.minus(point{0, 90}), top.plus(point{18, 0})}
	}
	bends := []float64{0, 60, -60, 120, -120, 180, -180, 240, -240}
	if slices.ContainsFunc(g.Edges, func(back Edge) bool { return back.From == e.To && back.To == e.From }) {
		bends = bends[1:]
	}
	side := to.center.minus(from.center).unit().left()
	return cheapest(bends, func(bend float64) (c curve, cost int) {
		control := from.center.plus(to.center).times(0.5).plus(side.times(bend))
		c = curve{from.border(control), control, to.border(control)}
		for i, node := range l.nodes {
			if i != e.From && i != e.To && c.crosses(node, 12) {
				cost++
			}
		}
		for i, other := range l.curves {
			if o := g.Edges[i]; min(o.From, o.To) == min(e.From, e.To) && max(o.From, o.To) == max(e.From, e.To) && other.control.minus(control).length() < 90 {
				cost++
			}
		}
		return c, cost
	})
}

// placeLabel returns the place on an edge where its label hides the least.
func (l *layout) placeLabel(edge int, size point) box {
	return cheapest([]float64{0.5, 0.43, 0.57, 0.36, 0.64, 0.29, 0.71, 0.22, 0.78, 0.15}, func(t float64) (b box, cost int) {
		b = box{l.curves[edge].at(t), size.plus(point{6, 0})}
		for _, other := range slices.Concat(l.nodes, l.labels) {
			if b.near(other, 3) {
				cost += 20
			}
		}
		for i, other := range l.curves {
			if i != edge && other.crosses(b, 3) {
				cost++
			}
		}
		return b, cost
	})
}

// cheapest returns the first result of the lowest cost.
func cheapest[T any](choices []float64, try func(float64) (T, int)) (best T) {
	lowest := math.MaxInt
	for _, choice := range choices {
		if result, cost := try(choice); cost < lowest {
			best, lowest = result, cost
		}
		if lowest == 0 {
			break
		}
	}
	return best
}

func (l *layout) bounds() box {
	var all box
	for _, b := range slices.Concat(l.nodes, l.labels) {
		all = all.union(b)
	}
	for _, c := range l.curves {
		for _, t := range [...]float64{0.25, 0.5, 0.75} {
			all = all.union(box{center: c.at(t)})
		}
	}
	return all
}
