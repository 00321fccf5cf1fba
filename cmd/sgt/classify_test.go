package main

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

var rewritePages = flag.Bool("rewrite-pages", false, "put the output of their examples into paper.md and anomalies.md")

var (
	pageExample  = regexp.MustCompile("(?ms)^```console\n\\$ ([^\n]*)\n(.*?)^```$")
	hierarchyRow = regexp.MustCompile("(?m)^\\| `([^`]+)` \\|((?: (?:yes|no) \\|){7})")
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestPaperAndAnomalyPages(t *testing.T) {
	for _, path := range []string{"../../docs/paper.md", "../../docs/anomalies.md"} {
		page := readPage(t, path)
		examples := pageExample.FindAllStringSubmatch(page, -1)
		if len(examples) == 0 || len(examples) != strings.Count(page, "\n$ ") {
			t.Errorf("%s: each example must be a console block with one command", path)
		}
		for _, example := range examples {
			got, err := exec.CommandContext(t.Context(), "sh", "-c", example[1]).CombinedOutput()
			if err != nil || string(got) != example[2] && !*rewritePages {
				t.Errorf("%s: %s: %v\ngot\n%s\nwant\n%s", path, example[1], err, got, example[2])
			}
			page = strings.Replace(page, example[0], "```console\n$ "+example[1]+"\n"+string(got)+"```", 1)
		}
		if *rewritePages {
			if err := os.WriteFile(path, []byte(page), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestHierarchyTable(t *testing.T) {
	rows := hierarchyRow.FindAllStringSubmatch(readPage(t, "../../docs/paper.md"), -1)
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
