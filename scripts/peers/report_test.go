package main

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/workload"
)

func runs(system string, rates ...float64) series {
	s := series{System: system, HeapBytes: 3 << 20}
	for i, rate := range rates {
		s.Runs = append(s.Runs, workload.Result{TxnPerSecond: rate, AbortedPercent: 4, MaxAttempts: 9 - i, SlowestMs: float64(70 + i)})
	}
	return s
}

func TestTableHasMediansRatiosAndTheWorstTransaction(t *testing.T) {
	r := report{LargeSeconds: 30, Rows: []rowResult{
		{row{"orders", 64, ""}, []series{runs(sgtName, 9000, 100, 5000), runs(etcdName, 900, 1100), runs(postgresName, 2000)}},
		{row{"bank", 256, largeTable}, []series{runs(sgtName, 300), runs(postgresName, 200)}},
		{row{httpGet, 64, ""}, []series{runs(etcdName, 7)}},
	}}
	for _, want := range []string{
		"| `orders`, 64 | sgt | 5,000 | 0.00 | 0.0 | 72 | 4.0% | 9 |  |", "| 5.00× |", "| 2.50× |",
		"| `bank`, 256, 600,000 keys of 1,000 bytes | sgt |", "| PostgreSQL | 200 |", "one run of 30 s", "| 1.50× |",
		"| `get`, 64, one key over HTTP | etcd | 7 | 0.00 | 0.0 | 70 | 4.0% | 9 |  |", "was 3 MiB",
	} {
		if got := r.markdown(); !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestChartPairsTheTwoShapesOfConnection(t *testing.T) {
	r := report{Hardware: "<a> & b", Rows: []rowResult{
		{row{"bank", 1, ""}, []series{runs(sgtName, 10)}},
		{row{"bank", 256, connectionEach}, []series{runs(sgtName, 200)}},
		{row{"read", 8, connectionEach}, []series{runs(sgtName, 30)}},
		{row{"bank", 256, ""}, []series{runs(sgtName, 900)}},
	}}
	var got []string
	for _, p := range r.panels() {
		got = append(got, english.Sprintf("%v %.0f", p.row, p.top))
	}
	if want := []string{"bank:256 900", "bank:256:each 900", "bank:1 10", "read:8:each 30"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	var chart struct {
		Bars []struct{} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(r.svg()), &chart); err != nil || len(chart.Bars) != 1+len(r.Rows) {
		t.Errorf("%d rectangles, %v", len(chart.Bars), err)
	}
}
