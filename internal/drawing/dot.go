package drawing

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// DOT writes g in the language of Graphviz.
func DOT(w io.Writer, g Graph) error {
	if err := g.check(); err != nil {
		return err
	}
	var b strings.Builder
	b.WriteString("digraph {\n  node [shape=box, fontname=Helvetica];\n  edge [fontname=Helvetica];\n")
	if g.Caption != "" {
		fmt.Fprintf(&b, "  label=%s;\n  fontname=Helvetica;\n", quote(wrap(g.Caption, 80, maxCaptionLines)))
	}
	onCycle := g.onCycle()
	for i, n := range g.Nodes {
		fmt.Fprintf(&b, "  n%d [label=%s%s];\n", i, quote(slices.Concat(n.labelLines(), n.noteLines())), dotStyle(onCycle[i], n.Dashed))
	}
	for _, e := range g.Edges {
		fmt.Fprintf(&b, "  n%d -> n%d [label=%s%s];\n", e.From, e.To, quote(e.labelLines()), dotStyle(e.OnCycle, e.Dashed))
	}
	_, err := io.WriteString(w, b.String()+"}\n")
	return err
}

// Graphviz reads both backslash escapes and HTML entities in a label.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;", "\n", `\n`)

func quote(lines []string) string { return `"` + dotEscapes.Replace(strings.Join(lines, "\n")) + `"` }

func dotStyle(onCycle, dashed bool) (style string) {
	if onCycle {
		style += fmt.Sprintf(", color=%q, fontcolor=%[1]q, penwidth=2", red)
	}
	if dashed {
		style += ", style=dashed"
	}
	return style
}
