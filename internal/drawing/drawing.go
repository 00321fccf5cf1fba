// Package drawing draws small directed graphs, as SVG or for Graphviz.
package drawing

import (
	"fmt"
	"strings"

	"github.com/sgtdb/sgt/internal/text"
)

// The largest graph that SVG lays out. DOT has no limit.
const (
	MaxNodes = 60
	maxEdges = 600
)

const (
	ink      = "#1f2933"
	grey     = "#616e7c"
	red      = "#c81e1e"
	paleBlue = "#eef3fb"
	paleRed  = "#fdecec"
)

// Graph is what to draw. Any text is safe in it.
type Graph struct {
	Caption string // under the drawing
	Nodes   []Node
	Edges   []Edge
}

// Node is a box with a bold Label above a smaller Note, which may have several lines.
type Node struct {
	Label, Note string
	Dashed      bool
}

// Edge is an arrow between two indexes of Nodes. One that is OnCycle stands out.
type Edge struct {
	From, To int
	Label    string
	OnCycle  bool
	Dashed   bool
}

func (g Graph) check() error {
	for _, e := range g.Edges {
		if min(e.From, e.To) < 0 || max(e.From, e.To) >= len(g.Nodes) {
			return fmt.Errorf("an edge leads from node %d to node %d, but there are %d nodes", e.From, e.To, len(g.Nodes))
		}
	}
	return nil
}

func (g Graph) onCycle() []bool {
	on := make([]bool, len(g.Nodes))
	for _, e := range g.Edges {
		if e.OnCycle {
			on[e.From], on[e.To] = true, true
		}
	}
	return on
}

// wrap breaks text into at most most lines of at most width characters, and
// spells out what cannot be printed.
func wrap(label string, width, most int) []string {
	var lines []string
	for paragraph := range strings.Lines(label) {
		rest := []rune(text.Printable(strings.TrimSuffix(paragraph, "\n")))
		for len(rest) > 0 {
			if len(lines) == most {
				lines[most-1] += " …"
				return lines
			}
			end := min(width, len(rest))
			for i := end; i > 0 && len(rest) > width; i-- {
				if rest[i] == ' ' {
					end = i
					break
				}
			}
			lines = append(lines, string(rest[:end]))
			if rest = rest[end:]; len(rest) > 0 && rest[0] == ' ' {
				rest = rest[1:]
			}
		}
	}
	return lines
}

func (n Node) labelLines() []string { return wrap(n.Label, 24, 3) }
func (n Node) noteLines() []string  { return wrap(n.Note, 26, 8) }
func (e Edge) labelLines() []string { return wrap(e.Label, 24, 4) }
