package main

import (
	"fmt"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/sgtdb/sgt/internal/workload"
)

// report is all that was measured. Its JSON is the file of --json.
type report struct {
	Hardware string      `json:"hardware"`
	Systems  []string    `json:"systems"`
	Runs     int         `json:"runs"`
	Seconds  float64     `json:"duration_s"`
	Rows     []rowResult `json:"rows"`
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
}

// medians are each taken on their own, so they may be of different runs.
type medians struct{ rate, p50, p99, aborted float64 }

func (s series) medians() medians {
	return medians{
		median(s.Runs, func(r workload.Result) float64 { return r.TxnPerSecond }),
		median(s.Runs, func(r workload.Result) float64 { return r.P50Ms }),
		median(s.Runs, func(r workload.Result) float64 { return r.P99Ms }),
		median(s.Runs, func(r workload.Result) float64 { return r.AbortedPercent }),
	}
}

var titles = map[string]string{sgtName: "sgt", etcdName: "etcd", postgresName: "PostgreSQL"}

// goal is one condition on sgt. peer is etcd, or the faster of both peers.
type goal struct {
	text      string
	bothPeers bool
	met       func(sgt, etcd, peer medians) bool
}

func times(factor float64, bothPeers bool) goal {
	whom := "etcd"
	if bothPeers {
		whom = "the better peer"
	}
	return goal{fmt.Sprintf("%g× %s", factor, whom), bothPeers, func(s, _, peer medians) bool { return s.rate >= factor*peer.rate }}
}

var goals = map[row][]goal{
	{"bank", 1}:    {{text: "p50 no worse than etcd's", met: func(s, e, _ medians) bool { return s.p50 <= e.p50 }}},
	{"bank", 256}:  {times(5, false), {text: "a lower p99", met: func(s, e, _ medians) bool { return s.p99 < e.p99 }}},
	{"bank", 1024}: {times(10, false)},
	{"read", 256}:  {times(4, false)},
	{"orders", 64}: {times(3, true), {text: "at most 5% aborted", met: func(s, _, _ medians) bool { return s.aborted <= 5 }}},
	{"mixed", 64}:  {times(5, true), {text: "at most half of etcd's aborts", met: func(s, e, _ medians) bool { return s.aborted <= e.aborted/2 }}},
}

func (r rowResult) bySystem() map[string]medians {
	all := map[string]medians{}
	for _, s := range r.Series {
		all[s.System] = s.medians()
	}
	return all
}

func (r rowResult) verdict() string {
	all := r.bySystem()
	etcd, hasEtcd := all[etcdName]
	postgres, hasPostgres := all[postgresName]
	var parts []string
	for _, g := range goals[r.row] {
		peer, outcome := etcd, "**missed**"
		if g.bothPeers && postgres.rate > peer.rate {
			peer = postgres
		}
		if !hasEtcd || g.bothPeers && !hasPostgres {
			outcome = "not measured"
		} else if g.met(all[sgtName], etcd, peer) {
			outcome = "met"
		}
		parts = append(parts, g.text+": "+outcome)
	}
	return strings.Join(parts, "; ")
}

var english = message.NewPrinter(language.English)

func (r *report) method() string {
	return fmt.Sprintf("Medians of %d × %g s, with the load on the same machine", r.Runs, r.Seconds)
}

func (r *report) markdown() string {
	var b strings.Builder
	b.WriteString("| Workload, clients | System | txn/s | p50 ms | p99 ms | Aborted | sgt's txn/s against it | Target |\n|---|---|--:|--:|--:|--:|--:|---|\n")
	for _, row := range r.Rows {
		label := english.Sprintf("`%s`, %d", row.Workload, row.Clients)
		ours, compared := row.bySystem()[sgtName]
		for _, s := range row.Series {
			m, name, ratio, verdict := s.medians(), titles[s.System], "", ""
			if s.Client != "" {
				name += ", " + s.Client
			}
			if s.System == sgtName {
				verdict = row.verdict()
			} else if compared {
				ratio = fmt.Sprintf("%.2f×", ours.rate/m.rate)
			}
			b.WriteString(english.Sprintf("| %s | %s | %.0f | %.2f | %.1f | %.1f%% | %s | %s |\n", label, name, m.rate, m.p50, m.p99, m.aborted, ratio, verdict))
			label = ""
		}
	}
	fmt.Fprintf(&b, "\n%s: %s.\nSystems: %s.\n", r.method(), r.Hardware, strings.Join(r.Systems, "; "))
	return b.String()
}
