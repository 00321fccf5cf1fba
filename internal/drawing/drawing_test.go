package drawing

import (
	"encoding/xml"
	"io"
	"slices"
	"strings"
	"testing"
)

const hostile = "<b>\"&\\\x1b\xff"

var hostileGraph = Graph{
	Caption: hostile,
	Nodes:   []Node{{Label: hostile, Note: hostile}, {}},
	Edges:   []Edge{{From: 0, To: 1, Label: hostile, OnCycle: true}, {From: 1, To: 1}},
}

func TestSVGKeepsTextAsText(t *testing.T) {
	var out strings.Builder
	if err := SVG(&out, hostileGraph); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Texts []string `xml:"text"`
	}
	err := xml.Unmarshal([]byte(out.String()), &parsed)
	if want := slices.Repeat([]string{"<b>\"&\\\\x1b\\xff"}, 4); err != nil || !slices.Equal(parsed.Texts, want) {
		t.Errorf("got %q, %v", parsed.Texts, err)
	}
	if strings.Contains(out.String(), " id=") || strings.Contains(out.String(), "NaN") {
		t.Errorf("not fit for a page:\n%s", &out)
	}
}

func TestDOTKeepsTextAsText(t *testing.T) {
	var out strings.Builder
	if err := DOT(&out, hostileGraph); err != nil || !strings.Contains(out.String(), `n0 -> n1 [label="<b>\"&amp;\\\\x1b`) {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestBadGraphsAreRefused(t *testing.T) {
	dangling := Graph{Nodes: make([]Node, 1), Edges: []Edge{{To: 1}}}
	if SVG(io.Discard, dangling) == nil || DOT(io.Discard, dangling) == nil {
		t.Error("an edge to no node was drawn")
	}
	if SVG(io.Discard, Graph{Nodes: make([]Node, MaxNodes+1)}) == nil {
		t.Error("too many nodes were drawn")
	}
}

func TestNothingIsHidden(t *testing.T) {
	for n := 2; n <= 12; n++ {
		var g Graph
		for i := range n {
			g.Nodes = append(g.Nodes, Node{Label: "T10", Note: "r10(x) r10(y) w10(z,10) c10"})
			g.Edges = append(g.Edges, Edge{From: i, To: (i + 1) % n, Label: "rw x, y", OnCycle: true})
			if n > 3 {
				g.Edges = append(g.Edges, Edge{From: i, To: (i + 3) % n, Label: "wr z"})
			}
		}
		l := newLayout(g)
		boxes := slices.Concat(l.nodes, l.labels)
		for i, a := range boxes {
			if slices.ContainsFunc(boxes[:i], func(b box) bool { return a.near(b, 0) }) {
				t.Errorf("with %d nodes, box %d overlaps another", n, i)
			}
		}
		for i, c := range l.curves {
			if slices.ContainsFunc(l.nodes, func(b box) bool { return c.crosses(b, -1) }) {
				t.Errorf("with %d nodes, edge %d runs through a node", n, i)
			}
		}
	}
}
