package workload

import (
	"math"
	"time"
)

// Count is of committed transactions, and of their attempts that aborted.
type Count struct {
	Commits uint64 `json:"commits"`
	Aborts  uint64 `json:"aborts"`
}

// Result is what a run measured. Its JSON is the output of "sgt bench --json".
type Result struct {
	Workload string  `json:"workload"`
	Clients  int     `json:"clients"`
	Keys     int     `json:"keys"`
	Seconds  float64 `json:"duration_s"`

	TxnPerSecond   float64 `json:"txn_per_s"`
	AbortedPercent float64 `json:"aborted_pct"` // of attempts
	P50Ms          float64 `json:"p50_ms"`      // retries included
	P99Ms          float64 `json:"p99_ms"`
	SlowestMs      float64 `json:"slowest_ms"`
	MaxAttempts    int     `json:"max_attempts"`     // of any one transaction
	LongestPauseMs float64 `json:"longest_pause_ms"` // between one commit and the next

	Count
	Kinds   map[string]Count `json:"kinds"`
	*Missed                  // only of an open loop
	*Audit                   // for the caller to fill in
}

// Result returns the figures so far.
func (r *Run) Result() Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	elapsed := time.Since(r.began).Seconds()
	result := Result{
		Workload: r.workload.name, Clients: r.clients, Keys: r.workload.keys, Seconds: round(elapsed),
		P50Ms: millis(r.latencies.quantile(0.5)), P99Ms: millis(r.latencies.quantile(0.99)),
		SlowestMs: millis(r.slowest), MaxAttempts: r.maxAttempts,
		LongestPauseMs: millis(r.longestPause), Kinds: map[string]Count{},
	}
	if r.missed != nil {
		result.Missed = new(*r.missed)
	}
	for i, count := range r.counts {
		result.Kinds[r.workload.kinds[i]] = count
		result.Commits += count.Commits
		result.Aborts += count.Aborts
	}
	if result.Commits > 0 {
		result.TxnPerSecond = round(float64(result.Commits) / elapsed)
		result.AbortedPercent = round(100 * float64(result.Aborts) / float64(result.Commits+result.Aborts))
	}
	return result
}

func millis(d time.Duration) float64 { return round(d.Seconds() * 1000) }

func round(x float64) float64 { return math.Round(x*1000) / 1000 }
