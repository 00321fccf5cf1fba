package main

import (
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/workload"
)

func TestTableHasMediansRatiosAndVerdicts(t *testing.T) {
	runs := func(system string, rates ...float64) series {
		s := series{System: system}
		for _, rate := range rates {
			s.Runs = append(s.Runs, workload.Result{TxnPerSecond: rate, AbortedPercent: 4})
		}
		return s
	}
	all := []series{runs(sgtName, 9000, 100, 5000), runs(etcdName, 900, 1100), runs(postgresName, 2000)}
	r := report{Rows: []rowResult{{row{"orders", 64}, all}, {row{"read", 256}, all}, {row{"mixed", 64}, all[:2]}}}
	for _, want := range []string{
		"| sgt | 5,000 |", "| 5.00× |", "| 2.50× |", "4× etcd: met", "5× the better peer: not measured",
		"3× the better peer: **missed**; at most 5% aborted: met", "half of etcd's aborts: **missed**",
	} {
		if got := r.markdown(); !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}
