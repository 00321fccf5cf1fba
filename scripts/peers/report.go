package main

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/sgtdb/sgt/internal/workload"
)

// report is all that was measured. Its JSON is the file of --json.
type report struct {
	Hardware     string      `json:"hardware"`
	Systems      []string    `json:"systems"`
	Runs         int         `json:"runs"`
	Seconds      float64     `json:"duration_s"`
	LargeSeconds float64     `json:"large_duration_s"`
	Rows         []rowResult `json:"rows"`
}

type rowResult struct {
	row
	Series []series `json:"series"`
}

// series is the runs of one system in one row.
type series struct {
	System string            `json:"system"`
	Client string            `json:"client,omitempty"`
	Runs   []workload.Result `json:"runs"`
	// HeapBytes is the largest heap of a coordinator up to the end of the row.
	HeapBytes float64 `json:"coordinator_heap_bytes,omitempty"`
}

// summary has medians that are each taken on their own, so they may be of
// different runs, and the worst transaction of all runs.
type summary struct {
	rate, p50, p99, aborted float64
	slowest                 float64
	attempts                int
}

func (s series) summary() summary {
	sum := summary{
		rate:    median(s.Runs, func(r workload.Result) float64 { return r.TxnPerSecond }),
		p50:     median(s.Runs, func(r workload.Result) float64 { return r.P50Ms }),
		p99:     median(s.Runs, func(r workload.Result) float64 { return r.P99Ms }),
		aborted: median(s.Runs, func(r workload.Result) float64 { return r.AbortedPercent }),
	}
	for _, r := range s.Runs {
		sum.slowest, sum.attempts = max(sum.slowest, r.SlowestMs), max(sum.attempts, r.MaxAttempts)
	}
	return sum
}

func median(runs []workload.Result, of func(workload.Result) float64) float64 {
	values := make([]float64, len(runs))
	for i, r := range runs {
		values[i] = of(r)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

var titles = map[string]string{sgtName: "sgt", etcdName: "etcd", postgresName: "PostgreSQL"}

var english = message.NewPrinter(language.English)

func (r *report) describe(s setup, description string) {
	if s.variant == threeReplicas {
		description = "With `--replicas 3`, " + description
	}
	if !slices.Contains(r.Systems, description) {
		r.Systems = append(r.Systems, description)
	}
}

func (r *report) method() string {
	runs := fmt.Sprintf("Medians of %d × %g s", r.Runs, r.Seconds)
	if slices.ContainsFunc(r.Rows, func(row rowResult) bool { return row.Variant == largeTable }) {
		runs += fmt.Sprintf(", or one run of %g s with large data", r.LargeSeconds)
	}
	return runs + ", with the load on the same machine"
}

func (r *report) markdown() string {
	var b strings.Builder
	b.WriteString("| Workload, clients | System | txn/s | p50 ms | p99 ms | Slowest ms | Aborted | Most attempts | sgt's txn/s against it |\n")
	b.WriteString("|---|---|--:|--:|--:|--:|--:|--:|--:|\n")
	heap := 0.0
	for _, row := range r.Rows {
		label := joinPresent(english.Sprintf("`%s`, %d", row.Workload, row.Clients), row.detail())
		ours := slices.IndexFunc(row.Series, func(s series) bool { return s.System == sgtName })
		for i, s := range row.Series {
			m, ratio := s.summary(), ""
			if i == ours {
				heap = max(heap, s.HeapBytes)
			} else if ours >= 0 && m.rate > 0 {
				ratio = fmt.Sprintf("%.2f×", row.Series[ours].summary().rate/m.rate)
			}
			b.WriteString(english.Sprintf("| %s | %s | %.0f | %.2f | %.1f | %.0f | %.1f%% | %d | %s |\n",
				label, joinPresent(titles[s.System], s.Client), m.rate, m.p50, m.p99, m.slowest, m.aborted, m.attempts, ratio))
			label = ""
		}
	}
	fmt.Fprintf(&b, "\n%s: %s.\nThe slowest transaction and the most attempts are the worst of all runs.\n", r.method(), r.Hardware)
	if heap > 0 {
		b.WriteString(english.Sprintf("The largest heap of an sgt coordinator, loading included, was %.0f MiB.\n", heap/(1<<20)))
	}
	return b.String() + r.systemList()
}

func (r *report) systemList() string { return "\n- " + strings.Join(r.Systems, ".\n- ") + ".\n" }

func joinPresent(first, second string) string { return strings.TrimSuffix(first+", "+second, ", ") }
