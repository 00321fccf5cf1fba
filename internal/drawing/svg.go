package drawing

import (
	"cmp"
	"fmt"
	"html"
	"io"
	"strings"
)

const (
	margin          = 20
	minCaptionWidth = 480
	maxCaptionLines = 12
)

// SVG writes g as one svg element. It has no ids, style sheets or links, so a
// page can hold any number of them.
func SVG(w io.Writer, g Graph) error {
	if len(g.Nodes) > MaxNodes || len(g.Edges) > maxEdges {
		return fmt.Errorf("the graph has %d nodes and %d edges, and an SVG has at most %d and %d", len(g.Nodes), len(g.Edges), MaxNodes, maxEdges)
	}
	if err := g.check(); err != nil {
		return err
	}
	l := newLayout(g)
	page := l.bounds()
	lines := wrap(g.Caption, int(max(page.size.x, minCaptionWidth)/(textFont*charWidth)), maxCaptionLines)
	caption := box{size: textSize(lines, textFont)}
	if len(lines) > 0 {
		caption.center = page.center.plus(point{0, (page.size.y+caption.size.y)/2 + margin})
		page = page.union(caption)
	}
	page.size = page.size.plus(point{2 * margin, 2 * margin})

	var c canvas
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="%s" viewBox="%s %s" width="%.0f" height="%.0f" font-family="ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace" text-anchor="middle">`+"\n",
		html.EscapeString(cmp.Or(strings.Join(lines, " "), "A graph")), page.corner(), page.size, page.size.x, page.size.y)
	c.rect(page, `fill="#fff"`)
	for i, e := range g.Edges {
		c.arrow(e, l.curves[i])
	}
	for i, e := range g.Edges {
		if e.Label != "" {
			c.rect(l.labels[i], `fill="#fff"`)
			c.text(e.labelLines(), l.labels[i], textFont, pick(e.OnCycle, red, ink))
		}
	}
	for i, onCycle := range g.onCycle() {
		c.node(g.Nodes[i], l.nodes[i], onCycle)
	}
	c.text(lines, caption, textFont, ink)
	_, err := io.WriteString(w, c.String()+"</svg>\n")
	return err
}

func (p point) String() string { return fmt.Sprintf("%.1f %.1f", p.x, p.y) }

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

func stroke(onCycle, dashed bool) string {
	return fmt.Sprintf(`stroke="%s" stroke-width="%s"%s`, pick(onCycle, red, grey), pick(onCycle, "2.4", "1.2"), pick(dashed, ` stroke-dasharray="6 4"`, ""))
}

type canvas struct{ strings.Builder }

func (c *canvas) rect(b box, attributes string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" %s/>`+"\n", b.corner().x, b.corner().y, b.size.x, b.size.y, attributes)
}

// text writes lines from the top of b down.
func (c *canvas) text(lines []string, b box, font float64, color string) {
	for i, line := range lines {
		fmt.Fprintf(c, `<text x="%.1f" y="%.1f" font-size="%.0f" fill="%s"%s>%s</text>`+"\n",
			b.center.x, b.corner().y+font*(1+lineHeight*float64(i)), font, color, pick(font == labelFont, ` font-weight="bold"`, ""), html.EscapeString(line))
	}
}

func (c *canvas) arrow(e Edge, path curve) {
	heading := path.to.minus(path.control).unit()
	base, wing := path.to.minus(heading.times(arrowLength)), heading.left().times(arrowLength*0.42)
	fmt.Fprintf(c, `<path d="M%s Q%s %s" fill="none" %s/>`+"\n", path.from, path.control, base, stroke(e.OnCycle, e.Dashed))
	fmt.Fprintf(c, `<polygon points="%s %s %s" fill="%s"/>`+"\n", path.to, base.plus(wing), base.minus(wing), pick(e.OnCycle, red, grey))
}

func (c *canvas) node(n Node, b box, onCycle bool) {
	c.rect(b, fmt.Sprintf(`rx="7" fill="%s" %s`, pick(onCycle, paleRed, paleBlue), stroke(onCycle, n.Dashed)))
	b.center.y += 7
	c.text(n.labelLines(), b, labelFont, ink)
	b.center.y += textSize(n.labelLines(), labelFont).y
	c.text(n.noteLines(), b, textFont, ink)
}
