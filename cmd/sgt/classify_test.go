package main

import (
	"encoding/json"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

var hierarchyRow = regexp.MustCompile("(?m)^\\| `([^`]+)` \\|((?: (?:yes|no) \\|){7})")

func TestHierarchyTable(t *testing.T) {
	rows := hierarchyRow.FindAllStringSubmatch(readPage(t, "../../docs/algorithm.md"), -1)
	if len(rows) == 0 {
		t.Fatal("the table is missing")
	}
	for _, row := range rows {
		out, err := exec.CommandContext(t.Context(), "sgt", "classify", "--json", row[1]).Output()
		var fields map[string]json.RawMessage
		if err != nil || json.Unmarshal(out, &fields) != nil {
			t.Fatalf("%s: got %s, %v", row[1], out, err)
		}
		got := ""
		for _, name := range strings.Fields("legal strictly_serializable vwc lo clo opaque co_opaque") {
			got += map[string]string{"true": " yes |", "false": " no |"}[string(fields[name])]
		}
		if got != row[2] {
			t.Errorf("%s: got%s", row[1], got)
		}
	}
}

func TestPaperDrawing(t *testing.T) {
	got, err := exec.CommandContext(t.Context(), "sgt", "replay", "--svg", "r1(x) w3(x,1) c3 r2(x) r2(y) w1(y,2) c1 c2").Output()
	if err != nil || string(got) != readPage(t, "../../docs/cycle.svg") {
		t.Errorf("docs/cycle.svg should be (%v):\n%s", err, got)
	}
}
