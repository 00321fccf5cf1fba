package localcluster

import (
	"os"
	"strings"
	"testing"
)

func TestCoordinatorsStartWithTheLimitsInTheFolder(t *testing.T) {
	const nodes = `"format": 1, "base_port": 7400, "replicas": 1,
		"nodes": [{"name": "c1", "role": "coordinator", "port": 7400}, {"name": "s1", "role": "storage", "port": 7410}]`
	for timing, want := range map[string]string{
		``: "--replicas 1", // as 0.1 wrote it
		`, "timing": {"max_turn_ns": -1, "election_timeout_ns": 2000000000, "max_txn_age_ns": 90000000000, "watch_history_bytes": 4096}`: "--replicas 1 --max-turn 0s --election-timeout 2s --max-txn-age 1m30s --watch-history 4096",
	} {
		c := &Cluster{dir: t.TempDir()}
		if err := os.WriteFile(c.path(layoutFile), []byte("{"+nodes+timing+"}"), 0o600); err != nil {
			t.Fatal(err)
		}
		l, err := c.load()
		if err != nil {
			t.Fatal(err)
		}
		if got := c.command(l, l.Nodes[0]).String(); !strings.HasSuffix(got, want) {
			t.Errorf("the coordinator runs as %q, which does not end in %q", got, want)
		}
		if got := c.command(l, l.Nodes[1]).String(); strings.Contains(got, "--max-") {
			t.Errorf("the storage node runs as %q", got)
		}
	}
}
