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
	for code := wire.Code_CODE_CONFLICT; code <= wire.Code_CODE_NO_SPACE; code++ {
		if code == wire.Code_CODE_UNKNOWN_OUTCOME { // no abort
			continue
		}
		cause := strings.ToLower(strings.TrimPrefix(code.String(), "CODE_"))
		m.counter("aborts_total", "Aborts that this node decided.", c.Aborts[code], prometheus.Labels{"cause": cause})
	}
	m.histogram("commit_seconds", "How long updates took to become durable in the Raft log.", c.CommitLatency)
	m.histogram("confirm_seconds", "How long it took to confirm the leadership for first reads.", c.ConfirmLatency)
	const keys = "Keys that were read, by whether the leader had their values."
	m.counter("read_keys_total", keys, c.CacheHits, prometheus.Labels{"cache": "hit"})
	m.counter("read_keys_total", keys, c.CacheMisses, prometheus.Labels{"cache": "miss"})
	m.counter("fetched_values_total", "Values that the leader fetched from storage into its cache.", c.FetchedValues, nil)

	m.histogram("transaction_attempts", "Attempts that committed transactions took.", c.Attempts)
	m.histogram("turn_wait_seconds", "How long retries waited for their turns.", c.TurnWait)
	m.histogram("turn_seconds", "How long turns lasted.", c.TurnTime)
	m.histogram("commit_held_seconds", "How long commits were held by the turns of others.", c.HeldTime)
	m.counter("turns_expired_total", "Turns that ran until their time limit.", c.ExpiredTurns, nil)
	m.gauge("turns_running", "Turns that are held now.", c.Queues.GetRunningTurns())
	m.gauge("turns_waiting", "Retries that wait for a turn.", c.Queues.GetWaitingTurns())
	m.gauge("commits_held", "Commits that wait for a turn to end.", c.Queues.GetHeldCommits())
}
