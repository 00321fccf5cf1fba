package chaos

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// The plot of a chart, in the units of the report's SVG.
const (
	plotWidth, plotHeight = 1000, 160
	maxBuckets            = 240
	minBucket             = 250 * time.Millisecond
	labelWidth            = 22 // of a fault's number
)

type chart struct {
	Title          string
	Lines          []line
	XTicks, YTicks []tick
	Bands          []band
}

type line struct{ Name, Class, Path string }

type tick struct {
	At    float64
	Label string
}

// band is a fault: dark until its repair, and light until the cluster is whole.
type band struct {
	Label, Title   string
	X, Held, Whole float64
}

// bucket is the transactions that ended in a stretch of time.
type bucket struct {
	latencies []time.Duration // of the commits, sorted
	others    int
}

func (b bucket) latencyMs(quantile float64) float64 {
	if len(b.latencies) == 0 {
		return math.NaN()
	}
	return b.latencies[int(quantile*float64(len(b.latencies)-1))].Seconds() * 1000
}

// timeline is a run cut into buckets.
type timeline struct {
	width   time.Duration
	buckets []bucket
	events  []Event
}

func newTimeline(s *Summary, txns []*trace.Txn) timeline {
	length := time.Duration(s.Seconds * float64(time.Second))
	count := max(1, min(maxBuckets, length/minBucket))
	tl := timeline{width: length/count + 1, buckets: make([]bucket, count), events: s.Events}
	for _, t := range txns {
		switch i := t.Ended / tl.width; {
		case i >= count:
		case t.Outcome == trace.Committed:
			tl.buckets[i].latencies = append(tl.buckets[i].latencies, t.Ended-t.Began)
		default:
			tl.buckets[i].others++
		}
	}
	for _, b := range tl.buckets {
		slices.Sort(b.latencies)
	}
	return tl
}

func (tl timeline) seconds() float64 { return tl.width.Seconds() * float64(len(tl.buckets)) }

func (tl timeline) x(seconds float64) float64 { return plotWidth * seconds / tl.seconds() }

// frame returns a chart with the time axis and the faults.
func (tl timeline) frame(title string) chart {
	c := chart{Title: title}
	for at, step := 0.0, max(1, roundUp(tl.seconds()/12)); at <= tl.seconds(); at += step {
		c.XTicks = append(c.XTicks, tick{tl.x(at), fmt.Sprintf("%g s", at)})
	}
	free := 0.0
	for i, e := range tl.events {
		x := func(ms int) float64 { return tl.x(float64(ms) / 1000) }
		b := band{Title: e.Title(), X: x(e.StruckMs), Held: x(e.RepairedMs - e.StruckMs), Whole: x(e.WholeMs - e.StruckMs)}
		if b.X >= free {
			b.Label, free = strconv.Itoa(i+1), b.X+labelWidth
		}
		c.Bands = append(c.Bands, b)
	}
	return c
}

// roundUp returns the next of 1, 2, 5, 10, 20 ...
func roundUp(v float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, factor := range []float64{1, 2, 5} {
		if v <= factor*power {
			return factor * power
		}
	}
	return 10 * power
}

// path draws height, from 0 to 1, and leaves a gap where it is NaN.
func (tl timeline) path(height func(bucket) float64) string {
	var path strings.Builder
	pen := "M"
	for i, b := range tl.buckets {
		h := height(b)
		if math.IsNaN(h) {
			pen = "M"
			continue
		}
		fmt.Fprintf(&path, "%s%.1f %.1fh0", pen, tl.x((float64(i)+0.5)*tl.width.Seconds()), plotHeight*(1-min(1, max(0, h))))
		pen = "L"
	}
	return path.String()
}

func (tl timeline) throughput() chart {
	c, most := tl.frame("Transactions a second"), 1
	for _, b := range tl.buckets {
		most = max(most, len(b.latencies), b.others)
	}
	peak := float64(most) / tl.width.Seconds()
	step := roundUp(peak / 5)
	top := step * math.Ceil(peak/step)
	for v := 0.0; v <= top; v += step {
		c.YTicks = append(c.YTicks, tick{plotHeight * (1 - v/top), fmt.Sprintf("%.4g", v)})
	}
	full := top * tl.width.Seconds()
	c.Lines = []line{
		{"committed", "first", tl.path(func(b bucket) float64 { return float64(len(b.latencies)) / full })},
		{"not committed", "second", tl.path(func(b bucket) float64 { return float64(b.others) / full })},
	}
	return c
}

func (tl timeline) latency() chart {
	c, labels := tl.frame("Latency of committed transactions, with the clients' own pauses"), []string{"1 ms", "10 ms", "100 ms", "1 s", "10 s"}
	decades := float64(len(labels) - 1)
	for i, label := range labels {
		c.YTicks = append(c.YTicks, tick{plotHeight * (1 - float64(i)/decades), label})
	}
	c.Lines = []line{
		{"median", "first", tl.path(func(b bucket) float64 { return math.Log10(b.latencyMs(0.5)) / decades })},
		{"slowest", "second", tl.path(func(b bucket) float64 { return math.Log10(b.latencyMs(1)) / decades })},
	}
	return c
}
