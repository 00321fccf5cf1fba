package drawing

import "math"

type point struct{ x, y float64 }

func (p point) plus(q point) point    { return point{p.x + q.x, p.y + q.y} }
func (p point) minus(q point) point   { return point{p.x - q.x, p.y - q.y} }
func (p point) times(f float64) point { return point{p.x * f, p.y * f} }
func (p point) length() float64       { return math.Hypot(p.x, p.y) }
func (p point) unit() point           { return p.times(1 / max(p.length(), 1e-9)) }
func (p point) left() point           { return point{p.y, -p.x} }

type box struct{ center, size point }

// near reports whether a and b are less than gap apart.
func (a box) near(b box, gap float64) bool {
	return math.Abs(a.center.x-b.center.x) < (a.size.x+b.size.x)/2+gap &&
		math.Abs(a.center.y-b.center.y) < (a.size.y+b.size.y)/2+gap
}

func (a box) corner() point { return a.center.minus(a.size.times(0.5)) }

func (a box) union(b box) box {
	p, q := a.corner(), b.corner()
	low := point{min(p.x, q.x), min(p.y, q.y)}
	high := point{max(p.x+a.size.x, q.x+b.size.x), max(p.y+a.size.y, q.y+b.size.y)}
	return box{low.plus(high).times(0.5), high.minus(low)}
}

// border returns where a line from the center to p leaves the box.
func (a box) border(p point) point {
	d := p.minus(a.center)
	return a.center.plus(d.times(1 / max(2*math.Abs(d.x)/a.size.x, 2*math.Abs(d.y)/a.size.y, 1e-9)))
}

// curve is a quadratic Bézier curve.
type curve struct{ from, control, to point }

func (c curve) at(t float64) point {
	return c.from.times((1 - t) * (1 - t)).plus(c.control.times(2 * t * (1 - t))).plus(c.to.times(t * t))
}

func (c curve) crosses(b box, gap float64) bool {
	const steps = 48
	for i := range steps + 1 {
		if b.near(box{center: c.at(float64(i) / steps)}, gap) {
			return true
		}
	}
	return false
}
