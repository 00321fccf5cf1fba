package node

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sgtdb/sgt/internal/wire"
)

func (m sink) transactions(c *wire.Counters) {
	const commits = "Commits that this node decided."
	m.counter("commits_total", commits, c.Updates, prometheus.Labels{"kind": "update"})
	m.counter("commits_total", commits, c.ReadOnly, prometheus.Labels{"kind": "read_only"})
	m.counter("stale_read_commits_total", "Commits that had an overwritten read and still went through.", c.StaleCommits, nil)
	for code := wire.Code_CODE_CONFLICT; code <= wire.Code_CODE_UNAVAILABLE; code++ {
		cause := strings.ToLower(strings.TrimPrefix(code.String(), "CODE_"))
		m.counter("aborts_total", "Aborts that this node decided.", c.Aborts[code], prometheus.Labels{"cause": cause})
	}
	m.histogram("commit_seconds", "How long updates took to become durable in the Raft log.", c.CommitLatency)
	m.histogram("confirm_seconds", "How long it took to confirm the leadership for first reads.", c.ConfirmLatency)
}
