package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's layout, in pixels. It has two columns of panels, one for each row.
const (
	chartMargin, panelWidth = 16, 430
	barsLeft, longestBar    = 82, 184
	barPitch, panelHeight   = 20, 96
	headerHeight            = 62
)

const bold, faint = `font-weight="bold"`, `font-size="11" fill="#57606a"`

var colours = map[string]string{sgtName: "#0b62c4", etcdName: "#e0962b", postgresName: "#7d8793"}

type panel struct {
	rowResult
	caption string
	top     float64 // the rate of the longest bar
}

// panels begin with each row that was measured both on shared connections and on
// a connection each. The two stand side by side, on one scale.
func (r *report) panels() []panel {
	var pairs, rest []panel
	for _, result := range r.Rows {
		p := panel{result, result.detail(), 1}
		for _, s := range result.Series {
			p.top = max(p.top, s.summary().rate)
		}
		rest = append(rest, p)
	}
	for _, each := range slices.Clone(rest) {
		twin := row{Workload: each.Workload, Clients: each.Clients}
		if i := slices.IndexFunc(rest, func(p panel) bool { return p.row == twin }); i >= 0 && each.Variant == connectionEach {
			shared := rest[i]
			shared.caption, shared.top = "a shared connection or pool", max(shared.top, each.top)
			each.top = shared.top
			pairs = append(pairs, shared, each)
			rest = slices.DeleteFunc(rest, func(p panel) bool { return p.row == twin || p.row == each.row })
		}
	}
	return append(pairs, rest...)
}

type canvas struct{ strings.Builder }

func (c *canvas) text(x, y int, attributes, content string) {
	fmt.Fprintf(c, "<text x=\"%d\" y=\"%d\" %s>%s</text>\n", x, y, attributes, html.EscapeString(content))
}

func (c *canvas) panel(x, y int, p panel) {
	clients := english.Sprintf("%d clients", p.Clients)
	if p.Clients == 1 {
		clients = "1 client"
	}
	c.text(x, y+13, bold, joinPresent(p.Workload+", "+clients, p.caption))
	for _, s := range p.Series {
		y += barPitch
		m := s.summary()
		width, label := max(int(longestBar*m.rate/p.top), 1), english.Sprintf("%.0f", m.rate)
		if m.aborted >= 1 {
			label += fmt.Sprintf(" (%.0f%% aborted)", m.aborted)
		}
		c.text(x+barsLeft-8, y+13, `text-anchor="end"`, titles[s.System])
		fmt.Fprintf(c, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"%s\"/>\n", x+barsLeft, y, width, barPitch-3, colours[s.System])
		c.text(x+barsLeft+width+6, y+13, "", label)
	}
}

func (r *report) svg() string {
	const title = "Committed transactions a second"
	var c canvas
	c.text(chartMargin, 28, bold+` font-size="16"`, title)
	c.text(chartMargin, 46, faint, r.method()+". Each group or pair has its own scale.")
	panels := r.panels()
	for i, p := range panels {
		c.panel(chartMargin+i%2*panelWidth, headerHeight+i/2*panelHeight, p)
	}
	bottom := headerHeight + (len(panels)+1)/2*panelHeight + 4
	c.text(chartMargin, bottom, faint, r.Hardware)
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">
<title>%s</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, 2*(chartMargin+panelWidth), bottom+chartMargin, title, c.String())
}
