package node_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

func TestTheAlertRulesAndTheGuideNameTheRealMetrics(t *testing.T) {
	t.Parallel()
	own := issue(t, t.TempDir(), link.NodeRole)
	c := inprocess.StartCombined(t, 1, func(cfg *node.Config) { cfg.TLS, cfg.HTTP = own, "127.0.0.1:0" })
	metrics, err := fetch(t.Context(), c.Endpoint, c.Leader().Member.Http, "/metrics")
	must(t, err)
	read := func(path string) string {
		text, err := os.ReadFile(path)
		must(t, err)
		return string(text)
	}
	all := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		if len(found) == 0 {
			t.Errorf("nothing matches %s", pattern)
		}
		return found
	}

	rules, series := read("../packaging/prometheus/alerts.yml"), all(`(?m)^(sgt_\w+)`, metrics)
	for _, name := range all(`\b(sgt_\w+)`, rules) {
		if !slices.Contains(series, name) {
			t.Errorf("an alert uses %s, which no node has", name)
		}
	}
	tested := all(`alertname="(\w+)"`, read("../packaging/prometheus/alerts_test.yml"))
	for _, alert := range all(`alert: (\w+)`, rules) {
		if !slices.Contains(tested, alert) {
			t.Errorf("the alert %s has no test", alert)
		}
	}
	guide := read("../docs/monitoring.md")
	for _, name := range all(`# TYPE sgt_(\w+)`, metrics) {
		if !strings.Contains(guide, "`"+name+"`") && !strings.Contains(guide, "`"+name+"{") {
			t.Errorf("docs/monitoring.md does not list the metric %s", name)
		}
	}
}
