package ranges

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

type model map[string]wire.Item

func (m model) page(d wire.Direction, span *wire.Span) wire.Page {
	p := wire.Page{Direction: d, Span: span}
	for item := range maps.Values(m) {
		if span.Contains(item.Key) {
			p.Items = append(p.Items, item)
		}
	}
	p.Sort()
	p.Trim()
	return p
}

func TestAKnownPageIsWholeAndFresh(t *testing.T) {
	const keys = 200
	hits, misses := 0, 0
	for seed := range uint64(20) {
		random, limit := rand.New(rand.NewPCG(seed, 0)), 20<<10<<(seed%4)
		c, m := New(limit), model{}
		key := func() []byte { return fmt.Appendf(nil, "%03d", random.IntN(keys)) }
		bound := func() []byte { return [][]byte{nil, key(), key(), append(key(), 0)}[random.IntN(4)] }
		for step := range uint64(2000) {
			if random.IntN(3) > 0 {
				r := wire.Record{Key: key(), Deleted: random.IntN(10) < int(step/500%2*9)}
				item := wire.Item{Record: r, Modified: step + 1, Omitted: !r.Deleted && random.IntN(20) == 0}
				if !item.Deleted && !item.Omitted {
					item.Value = bytes.Repeat([]byte{byte(step)}, []int{0, 9, 9, 900}[random.IntN(4)])
				}
				m[string(r.Key)] = item
				if random.IntN(50) == 0 {
					c.Forget(r.Key)
				} else {
					c.Write(item)
				}
				continue
			}
			q := wire.Query{Direction: wire.Direction{Reverse: random.IntN(2) == 0}, Span: &wire.Span{Start: bound(), End: bound()}, Limit: 1 + random.IntN(80), Bytes: 1 << 20}
			if q.Span.Empty() {
				continue
			}
			got, known := c.Read(q, random.IntN(2)<<12)
			if !known {
				page := m.page(q.Direction, q.Span)
				page.Keep(q.Limit)
				c.Put(page)
				misses++
				continue
			}
			hits++
			near, far := q.Bounds(q.Span)
			from, to := q.Bounds(got.Span)
			same := slices.EqualFunc(got.Items, m.page(q.Direction, got.Span).Items, func(a, b wire.Item) bool {
				return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.Modified == b.Modified && a.Omitted == b.Omitted
			})
			if !same || !bytes.Equal(from, near) || len(got.Items) < q.Limit && !bytes.Equal(to, far) || !got.Span.Within(q.Span).EqualVT(got.Span) {
				t.Fatalf("seed %d, step %d: %+v gave %d items in %v", seed, step, q, len(got.Items), got.Span)
			}
			size := 0
			for _, l := range c.leaves.Items() {
				size += l.bytes()
			}
			if size != c.bytes || size > limit {
				t.Fatalf("seed %d: it holds %d bytes, and counts %d", seed, size, c.bytes)
			}
		}
	}
	if hits < 2000 || misses < 1000 {
		t.Errorf("%d hits and %d misses: the test needs many of both", hits, misses)
	}
}

func TestRangesThatNobodyScansAreDropped(t *testing.T) {
	c := New(1 << 20)
	c.Put(wire.Page{Span: new(wire.Span)})
	for range maxUnread + 1 {
		c.Write(wire.Item{Record: wire.Record{Key: []byte("k")}, Modified: 1})
	}
	if c.bytes != 0 {
		t.Fatalf("%d bytes are still written through", c.bytes)
	}
}

func TestAPageTakesThePlaceOfFewLeavesAtATime(t *testing.T) {
	const spans = 10_000
	c := New(64 << 20)
	for i := range spans {
		c.Put(wire.Page{Span: &wire.Span{Start: fmt.Appendf(nil, "%05d/", i), End: fmt.Appendf(nil, "%05d0", i)}})
	}
	all := wire.Query{Span: new(wire.Span), Limit: 1, Bytes: 1 << 20}
	for _, known := c.Read(all, 0); !known; _, known = c.Read(all, 0) {
		before := c.leaves.Len()
		c.Put(wire.Page{Span: all.Span})
		if dropped := before - c.leaves.Len(); dropped <= 0 || dropped > spans/10 {
			t.Fatalf("one call dropped %d of %d leaves", dropped, before)
		}
	}
}
