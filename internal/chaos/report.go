package chaos

import (
	_ "embed" // for the template
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/drawing"
)

//go:embed report.html
var reportText string

var reportTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"seconds": func(ms int) string { return fmt.Sprintf("%.2f s", float64(ms)/1000) },
	"minus":   func(a, b int) int { return a - b },
	"ordinal": func(i int) int { return i + 1 },
}).Parse(reportText))

type report struct {
	*Summary
	Charts   []chart
	Drawings []cycleDrawing
}

type cycleDrawing struct {
	listappend.Anomaly
	SVG template.HTML
}

func writeReport(w io.Writer, s *Summary, record load.Record) error {
	tl := newTimeline(s, record.Txns)
	r := report{Summary: s, Charts: []chart{tl.throughput(), tl.latency()}}
	for _, a := range s.anomalies {
		if len(a.Cycle) == 0 || len(a.Cycle) > drawing.MaxNodes || len(r.Drawings) == maxExamples {
			continue
		}
		var svg strings.Builder
		if err := drawing.SVG(&svg, cycleGraph(a.Cycle, record.History)); err != nil {
			return err
		}
		r.Drawings = append(r.Drawings, cycleDrawing{a, template.HTML(svg.String())}) // SVG escapes its text
	}
	return reportTemplate.Execute(w, r)
}

func cycleGraph(cycle []listappend.Step, history []listappend.Op) (g drawing.Graph) {
	for i, step := range cycle {
		var note []string
		for _, mop := range history[step.From].Value {
			note = append(note, describe(mop))
		}
		g.Nodes = append(g.Nodes, drawing.Node{Label: fmt.Sprintf("T%d", step.From), Note: strings.Join(note, "\n")})
		g.Edges = append(g.Edges, drawing.Edge{From: i, To: (i + 1) % len(cycle), Label: strings.TrimSpace(fmt.Sprint(step.Kind, " ", step.Key)), OnCycle: true})
	}
	return g
}

func describe(mop listappend.Mop) string {
	const shown = 2
	switch n := len(mop.List); {
	case mop.Append:
		return fmt.Sprintf("append %d to %s", mop.Element, mop.Key)
	case n > shown:
		return fmt.Sprintf("read %s: [… %s", mop.Key, fmt.Sprint(mop.List[n-shown:])[1:])
	}
	return fmt.Sprintf("read %s: %v", mop.Key, mop.List)
}
