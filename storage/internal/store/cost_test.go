package store

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// loaded is a store whose writes are accounted for.
type loaded struct {
	*world
	*Store
	path string
	seq  uint64
	held bool // the horizon stays where it is

	// Pages that bbolt has built on the heap, in bytes.
	built, mostBuilt int64
}

func newLoaded(t *testing.T) *loaded {
	t.Parallel()
	l := &loaded{world: newWorld(t, 0), path: filepath.Join(t.TempDir(), "data.db")}
	l.Store = l.open(l.path)
	return l
}

func numbered(format string, i int) []byte { return fmt.Appendf(nil, format, i) }

// commit writes n records and flushes them.
func (l *loaded) commit(n int, record func(i int) wire.Record) {
	l.seq++
	c := &wire.Commit{Seq: l.seq}
	for i := range n {
		c.Writes = wire.AppendRecord(c.Writes, record(i))
	}
	if !l.held {
		l.horizon = l.seq
	}
	l.Apply(&wire.Feed{Epoch: 1, Map: everything, Commits: []*wire.Commit{c}, Through: l.seq, Horizon: l.horizon, Pins: l.pins})
	l.must(l.Flush())
}

func (l *loaded) put(n int, format string, valueBytes int) {
	value := make([]byte, valueBytes)
	l.commit(n, func(i int) wire.Record { return wire.Record{Key: numbered(format, i), Value: value} })
}

func (l *loaded) remove(n int, format string) {
	l.commit(n, func(i int) wire.Record { return wire.Record{Key: numbered(format, i), Deleted: true} })
}

// measure runs f, and sets built and mostBuilt: the sum of its transactions, and the largest.
func (l *loaded) measure(f func()) {
	total := func() int64 { return new(l.db.Stats().TxStats).GetPageAlloc() }
	start := total()
	last := start
	l.mostBuilt = 0
	l.File.BeforeWrite = func() error {
		now := total()
		l.mostBuilt, last = max(l.mostBuilt, now-last), now
		return nil
	}
	f()
	l.must(l.File.BeforeWrite())
	l.built = last - start
	l.File.BeforeWrite = nil
}

func (l *loaded) fileBytes() int64 {
	info, err := os.Stat(l.path)
	l.must(err)
	return info.Size()
}

func TestLargeValuesAreNotRewrittenWithTheirNeighbours(t *testing.T) {
	l := newLoaded(t)
	l.put(8, "doc/%d/body", 256<<10)
	l.put(8, "doc/%d/meta", 1)
	if l.measure(func() { l.put(8, "doc/%d/meta", 2) }); l.built > 64<<10 {
		t.Fatalf("8 small writes built %d bytes of pages", l.built)
	}
}

func TestEveryTransactionIsBoundedByWhatItDirties(t *testing.T) {
	limit := int64(256 << 10)
	l := newLoaded(t)
	l.put(10_000, "user/%06d", 100)
	bounded := func(what string, f func()) {
		l.File.TxnBytes = int(limit)
		if l.measure(f); l.built < 2*limit || l.mostBuilt > limit {
			t.Errorf("%s built %d bytes of pages, and %d in one transaction", what, l.built, l.mostBuilt)
		}
	}
	scatter := func() {
		l.commit(300, func(i int) wire.Record { return wire.Record{Key: numbered("user/%06d", 33*i), Value: []byte("new")} })
	}
	bounded("scattered updates", scatter)
	l.pins, l.held = []uint64{l.seq}, true
	bounded("keeping old versions", func() { l.put(10_000, "user/%06d", 100) })
	l.held = false
	bounded("sweeping them", func() {
		for l.put(0, "", 0); l.sweptWith == nil; {
			l.must(l.Flush())
		}
	})
	bounded("many versions of one key", func() {
		for range 20 {
			l.seq++
			l.active.add([]byte("hot"), datafile.Version{Seq: l.seq, Value: make([]byte, 32<<10)})
		}
		l.held = true
		l.put(0, "", 0)
	})
	bounded("giving slots away", func() {
		l.giveUp(wire.Slots{0: 0xff, 9: 0xff, 20: 0xff})
		l.must(l.Purge(context.Background()))
	})
	limit, l.File.TxnBytes = 1<<20, shares.Txn
	l.held, l.pins = false, nil
	l.put(100, "long/%016000d", 1)
	bounded("writes beside long keys", func() { l.put(100, "long/%016000d", 2) })
}

func TestASortedLoadFillsItsPages(t *testing.T) {
	for _, valueBytes := range []int{100, 1000, 2100, 1 << 20} {
		t.Run(fmt.Sprint(valueBytes), func(t *testing.T) {
			l, n := newLoaded(t), max(500_000/valueBytes, 1)
			for part := range 4 {
				l.put(n, fmt.Sprint(part, "%015d"), valueBytes)
			}
			var used int64
			l.must(l.db.View(func(tx *bolt.Tx) error { used = tx.Size(); return nil }))
			if ratio := float64(used) / float64(4*n*(16+valueBytes)); ratio > 1.4 {
				t.Fatalf("%.2f bytes in the file for each byte", ratio)
			}
		})
	}
}

func TestASnapshotKeepsOnlyWhatItCanSeeAndCostsNothingMeanwhile(t *testing.T) {
	l := newLoaded(t)
	l.put(maxExamined+1, "q/%05d", 1)
	l.put(1, "q/~%d", 1)
	l.pins = []uint64{l.seq}
	l.put(100, "later/%d", 1)
	l.remove(100, "later/%d")
	l.remove(maxExamined+1, "q/%05d")
	head := l.fetch(l.Store, &wire.Fetch{At: l.seq, Span: &wire.Span{Start: []byte("q/")}, Slots: wire.AllSlots().Bytes(), Limit: 1})
	if string(head.Last) != "q/~0" {
		t.Errorf("a scan of the present walked over deleted keys, up to %q", head.Last)
	}
	if kept := l.entries("history"); kept != maxExamined+1 {
		t.Errorf("%d old versions are kept", kept)
	}

	// A flush that read the old versions would stumble over this one.
	file, err := os.ReadFile(l.path)
	l.must(err)
	l.flip(bytes.Index(file, []byte("q/04000\x00\x07"))+9+8, 1)
	for range 3 {
		l.pins = []uint64{l.pins[0], l.seq} // others come and go
		l.put(1, "other%d", 1)
	}
	if scrub(l.Store) == nil {
		t.Error("the junk is not among the old versions")
	}
}

func TestCompactionGivesSpaceBack(t *testing.T) {
	l := newLoaded(t)
	l.put(4000, "k%d", 1000)
	l.put(1, "stays%d", 5000)
	l.remove(4000, "k%d")
	before := l.fileBytes()
	if err := l.Compact(func() error { return context.Canceled }); err == nil || l.fileBytes() != before {
		t.Fatalf("an interrupted compaction: %v", err)
	}
	if _, err := os.Stat(l.path + disk.NextSuffix); err == nil {
		t.Fatal("an interrupted compaction left its file")
	}
	l.must(l.Compact(func() error { return nil }))
	if after := l.fileBytes(); before < 4<<20 || after > 1<<20+64<<10 {
		t.Fatalf("%d bytes became %d", before, after)
	}
	if got := l.fetch(l.Store, &wire.Fetch{Latest: true, Keys: [][]byte{[]byte("stays0")}}); len(got.Records) < 5000 {
		t.Fatal(got)
	}
}

func TestTheVersionsOfOneKeyAreCopiedInManyPages(t *testing.T) {
	l := newLoaded(t)
	for range 4 {
		l.put(1, "k%d", wire.BatchBytes)
		l.pins = append(l.pins, l.seq)
	}
	// A sibling of the first release does not ask for that, and needs them in one.
	for splitKeys, want := range map[bool]int{true: 1, false: 4} {
		versions := 0
		for c := l.NewCopier(&wire.CopyRequest{Slots: wire.AllSlots().Bytes(), Since: l.seq, Pins: l.pins, SplitKeys: splitKeys}); c.from != nil; {
			page, err := l.CopyPage(c)
			if l.must(err); len(page.Versions) != want {
				t.Fatalf("a page of %d versions, want %d", len(page.Versions), want)
			}
			versions += len(page.Versions)
		}
		if versions != 4 {
			t.Fatalf("%d versions were sent", versions)
		}
	}
}

func TestAReadOfTheFileHoldsUpNoCommit(t *testing.T) {
	l := newLoaded(t)
	l.put(1, "k%d", 1)
	at := l.seq
	l.held = true
	l.File.BeforeRead = func() { // which would never return under the store's lock
		l.File.BeforeRead = nil
		l.remove(1, "k%d")
	}
	if got := l.fetch(l.Store, &wire.Fetch{At: at, Keys: [][]byte{[]byte("k0")}}); !same(slices.Collect(wire.Records(got.Records)), []wire.Record{{Value: []byte{0}}}) {
		t.Fatalf("a read that a flush has overtaken: %v", got)
	}
}

func TestASmallBudgetBoundsMemoryAndPages(t *testing.T) {
	small := budget.New(16<<20, budget.Roles{Storage: true}).Storage
	s, err := Open(Config{Name: "s", Path: filepath.Join(t.TempDir(), "data.db"), Shares: small})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	ended, end := context.WithCancel(t.Context())
	end()
	const valueBytes = 400
	for seq := uint64(1); s.AwaitRoom(ended); seq++ {
		writes := wire.AppendRecord(nil, wire.Record{Key: numbered("k%d", int(seq)), Value: make([]byte, valueBytes)})
		s.Apply(&wire.Feed{Epoch: 1, Map: everything, Commits: []*wire.Commit{{Seq: seq, Writes: writes}}, Through: seq})
	}
	if gathered := int(s.Status().MemoryBytes); gathered > small.Flush+2*valueBytes || !s.Progress().MemoryFull {
		t.Fatalf("%d bytes gather, for a share of %d", gathered, small.Flush)
	}
	scan := &wire.Fetch{At: s.applied, Span: new(wire.Span), Slots: wire.AllSlots().Bytes(), Limit: maxExamined}
	results, err := s.Fetch([]*wire.Fetch{scan, scan})
	if err != nil || len(results) != 1 || len(results[0].Records) > small.Answers/8 {
		t.Fatalf("%d pages at once, the first of %d bytes: %v", len(results), len(results[0].Records), err)
	}
}

// Readers hold no lock, and bbolt does not know of them.
func TestReadsAreRightBesideFlushesAndCompactions(t *testing.T) {
	const keys = 200
	l := newLoaded(t)
	write := func() {
		value := fmt.Appendf(nil, "%0100d", l.seq+1)
		l.commit(keys, func(i int) wire.Record { return wire.Record{Key: numbered("k%d", i), Value: value} })
	}
	write()
	var all [][]byte
	for i := range keys {
		all = append(all, numbered("k%d", i))
	}
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for ctx.Err() == nil {
				results, err := l.Fetch([]*wire.Fetch{{Latest: true, Keys: all}})
				want := wire.AppendRecord(nil, wire.Record{Value: fmt.Appendf(nil, "%0100d", results[0].Applied)})
				if err != nil || !bytes.Equal(results[0].Records, bytes.Repeat(want, keys)) {
					t.Errorf("at %d: %v, %v", results[0].Applied, results[0].Miss, err)
					return
				}
				runtime.Gosched()
			}
		})
	}
	for round := range 100 {
		if write(); round%20 == 0 {
			l.must(l.Compact(ctx.Err))
		}
	}
	stop()
	readers.Wait()
}
