package store

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	benchAccounts = 100_000
	benchBatch    = 64     // transfers in a message
	benchUnsaved  = 16_384 // transfers between flushes
)

// bank is a store with all accounts on disk, and a source of transfers.
type bank struct {
	*testing.B
	store *Store
	keys  [][]byte
	rng   *rand.Rand
	seq   uint64
}

func newBank(b *testing.B) *bank {
	s, err := Open(Config{Name: "s", Path: filepath.Join(b.TempDir(), "data"), Shares: shares})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { s.Close() })
	k := &bank{B: b, store: s, rng: rand.New(rand.NewPCG(1, 1))}
	for i := range benchAccounts {
		k.keys = append(k.keys, fmt.Appendf(nil, "sgt-bench/bank/100000/%05d", i))
	}
	k.apply([]*wire.Feed{{Epoch: 1, Map: everything, Commits: []*wire.Commit{k.commit(k.keys)}, Through: 1}})
	k.flush()
	b.ReportAllocs()
	return k
}

func (k *bank) pair() [][]byte {
	from := k.rng.IntN(benchAccounts)
	return [][]byte{k.keys[from], k.keys[(from+1+k.rng.IntN(benchAccounts-1))%benchAccounts]}
}

func (k *bank) commit(keys [][]byte) *wire.Commit {
	k.seq++
	c := &wire.Commit{Seq: k.seq}
	for _, key := range keys {
		c.Writes = wire.AppendRecord(c.Writes, wire.Record{Key: key, Value: make([]byte, 8)})
	}
	return c
}

// transfers returns the messages that arrive between two flushes.
func (k *bank) transfers() (feeds []*wire.Feed) {
	for range benchUnsaved / benchBatch {
		feed := &wire.Feed{Epoch: 1, Horizon: k.seq}
		for range benchBatch {
			feed.Commits = append(feed.Commits, k.commit(k.pair()))
		}
		feed.Through, feeds = k.seq, append(feeds, feed)
	}
	return feeds
}

func (k *bank) apply(feeds []*wire.Feed) {
	for _, feed := range feeds {
		k.store.Apply(feed)
	}
}

func (k *bank) flush() {
	if err := k.store.Flush(); err != nil {
		k.Fatal(err)
	}
}

func (k *bank) report(txnsPerLoop int) {
	k.ReportMetric(float64(k.Elapsed())/float64(k.N*txnsPerLoop), "ns/txn")
}

func BenchmarkApply(b *testing.B) {
	k := newBank(b)
	feeds := k.transfers()
	for b.Loop() {
		k.store.active = newTable(len(k.store.active.rows)) // as a flush leaves it
		k.apply(feeds)
	}
	k.report(benchUnsaved)
}

func BenchmarkFlush(b *testing.B) {
	k := newBank(b)
	for b.Loop() {
		b.StopTimer()
		k.apply(k.transfers())
		b.StartTimer()
		k.flush()
	}
	k.report(benchUnsaved)
}

// BenchmarkFetch reads accounts of which about a quarter are in memory.
func BenchmarkFetch(b *testing.B) {
	k := newBank(b)
	k.apply(k.transfers())
	fetches := make([]*wire.Fetch, benchAccounts/benchBatch*benchBatch)
	for i := range fetches {
		fetches[i] = &wire.Fetch{At: k.seq, Need: k.seq, Keys: k.pair()}
	}
	for from := 0; b.Loop(); from = (from + benchBatch) % len(fetches) {
		results, err := k.store.Fetch(fetches[from : from+benchBatch])
		if err != nil || len(results) != benchBatch || results[0].Miss != wire.Miss_MISS_NONE {
			b.Fatal(results, err)
		}
	}
	k.report(benchBatch)
}
