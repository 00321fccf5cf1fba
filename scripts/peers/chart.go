package main

import (
	"fmt"
	"html"
	"strings"
)

// The chart's layout, in pixels.
const (
	chartWidth, chartMargin = 760, 16
	barsLeft, longestBar    = 230, 360
	barPitch, rowGap        = 20, 16
)

var colours = map[string]string{sgtName: "#0b62c4", etcdName: "#e0962b", postgresName: "#7d8793"}

// svg draws a group of bars for each row, on a scale of its own.
func (r *report) svg() string {
	var b strings.Builder
	text := func(x, y int, attributes, content string) {
		fmt.Fprintf(&b, "<text x=\"%d\" y=\"%d\" %s>%s</text>\n", x, y, attributes, html.EscapeString(content))
	}
	const title, bold, faint = "Committed transactions a second", `font-weight="bold"`, `font-size="11" fill="#57606a"`
	text(chartMargin, 28, bold+` font-size="16"`, title)
	text(chartMargin, 46, faint, r.method()+". Each group has its own scale.")
	y := 64
	for _, row := range r.Rows {
		text(chartMargin, y+13, bold, row.Workload)
		text(chartMargin+54, y+13, faint, english.Sprintf("clients: %d", row.Clients))
		top := 1.0
		for _, m := range row.bySystem() {
			top = max(top, m.rate)
		}
		for _, s := range row.Series {
			m := s.medians()
			width, label := max(int(longestBar*m.rate/top), 1), english.Sprintf("%.0f", m.rate)
			if m.aborted >= 1 {
				label += fmt.Sprintf(" (%.0f%% aborted)", m.aborted)
			}
			text(barsLeft-8, y+13, `text-anchor="end"`, titles[s.System])
			fmt.Fprintf(&b, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"%s\"/>\n", barsLeft, y, width, barPitch-3, colours[s.System])
			text(barsLeft+width+6, y+13, "", label)
			y += barPitch
		}
		y += rowGap
	}
	text(chartMargin, y+4, faint, r.Hardware)
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">
<title>%s</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, chartWidth, y+4+chartMargin, title, b.String())
}
