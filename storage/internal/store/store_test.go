package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// world is a leader's log, against which stores are compared.
type world struct {
	t       *testing.T
	rng     *rand.Rand
	keys    [][]byte
	commits []*wire.Commit // commits[i] has seq i+1
	horizon uint64
	pins    []uint64
	db      *bolt.DB // of the file that was opened last
}

var shares = budget.Unlimited().Storage

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 1))}
	for _, key := range []string{"\x00", "a", "a\x00", "a\x00\x00", "ab", "abcdefgh", "abcdefgh\x00", "b", "c", "d", "\xff", "\xff\xff"} {
		w.keys = append(w.keys, []byte(key))
	}
	return w
}

func (w *world) position() uint64 { return uint64(len(w.commits)) }

func (w *world) step() {
	r := wire.Record{Key: w.keys[w.rng.IntN(len(w.keys))], Deleted: w.rng.IntN(3) == 0}
	if !r.Deleted && w.rng.IntN(5) > 0 {
		r.Value = fmt.Append(nil, w.position())
		if w.rng.IntN(6) == 0 {
			r.Value = append(r.Value, make([]byte, datafile.InlineBytes+w.rng.IntN(datafile.ChunkBytes))...)
		}
	}
	w.commits = append(w.commits, &wire.Commit{Seq: w.position() + 1, Writes: wire.AppendRecord(nil, r)})
	switch w.rng.IntN(12) {
	case 0:
		w.pins = append(slices.Clip(w.pins), w.position())
	case 1:
		w.pins = w.pins[min(1, len(w.pins)):]
	case 2, 3, 4:
		w.horizon += w.rng.Uint64N(w.position() - w.horizon + 1)
	}
}

func (w *world) valueAt(key []byte, position uint64) wire.Record {
	for _, c := range slices.Backward(w.commits[:position]) {
		if r, _, _ := wire.CutRecord(c.Writes); bytes.Equal(r.Key, key) {
			return r
		}
	}
	return wire.Record{Key: key, Deleted: true}
}

var everything = &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s"}, Target: wire.AllSlots().Bytes()}}}

func (w *world) feed(s *Store) {
	s.Apply(&wire.Feed{Epoch: 1, Map: everything, Commits: w.commits[s.applied:], Through: w.position(), Horizon: w.horizon, Pins: w.pins})
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) tryOpen(path string, mustExist bool, options datafile.Options) (*Store, error) {
	options.Opened = func(db *bolt.DB) { db.NoSync, w.db = true, db } // these tests lose no power
	return Open(Config{Name: "s", Path: path, MustExist: mustExist, Shares: shares, File: options})
}

func (w *world) open(path string) *Store {
	s, err := w.tryOpen(path, false, datafile.Options{})
	w.must(err)
	w.t.Cleanup(func() { s.Close() })
	return s
}

// entries counts those of a bucket in the file that was opened last.
func (w *world) entries(bucket string) (n int) {
	w.must(w.db.View(func(tx *bolt.Tx) error {
		n = tx.Bucket([]byte(bucket)).Stats().KeyN
		return nil
	}))
	return n
}

// scrub makes one pass, up to the first damage.
func scrub(s *Store) (err error) {
	for at := new(datafile.Scrub); !at.Done() && err == nil; {
		_, err = s.File.Scrub(at, 1<<16)
	}
	return err
}

func (w *world) fetch(s *Store, f *wire.Fetch) *wire.Result {
	results, err := s.Fetch([]*wire.Fetch{f})
	w.must(err)
	return results[0]
}

func same(a, b []wire.Record) bool {
	return slices.EqualFunc(a, b, func(a, b wire.Record) bool {
		return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.Deleted == b.Deleted
	})
}

// verify reads at every position. An answer must be right, and there must be
// one wherever a reader may be.
func (w *world) verify(s *Store, from uint64) {
	w.t.Helper()
	for at := range w.position() + 1 {
		got := w.fetch(s, &wire.Fetch{At: at, Need: at, Keys: w.keys})
		if got.Miss == wire.Miss_MISS_COLLECTED && at < from && !slices.Contains(w.pins, at) {
			continue
		}
		var values, present []wire.Record
		for _, key := range w.keys {
			r := w.valueAt(key, at)
			values = append(values, wire.Record{Value: r.Value, Deleted: r.Deleted})
			if !r.Deleted {
				present = append(present, r)
			}
		}
		if got := slices.Collect(wire.Records(got.Records)); !same(got, values) {
			w.t.Fatalf("at %d: got %v, want %v", at, got, values)
		}
		w.verifyScan(s, at, present)
	}
	for _, key := range w.keys {
		latest := w.fetch(s, &wire.Fetch{Latest: true, Keys: [][]byte{key}})
		got := slices.Collect(wire.Records(latest.Records))
		for at := latest.From; at <= latest.Applied; at++ {
			if want := w.valueAt(key, at); !same(got, []wire.Record{{Value: want.Value, Deleted: want.Deleted}}) {
				w.t.Fatalf("the latest value of %q did not hold at %d: %v", key, at, latest)
			}
		}
	}
}

func (w *world) verifyScan(s *Store, at uint64, present []wire.Record) {
	bounds := append(slices.Clip(w.keys), nil)
	span := &wire.Span{Start: bounds[w.rng.IntN(len(bounds))], End: bounds[w.rng.IntN(len(bounds))]}
	f := &wire.Fetch{At: at, Span: span, Reverse: w.rng.IntN(2) == 0, Slots: wire.AllSlots().Bytes(), Limit: 1 + w.rng.Uint32N(10)}
	want := slices.DeleteFunc(present, func(r wire.Record) bool { return !span.Contains(r.Key) })
	if f.Reverse {
		slices.Reverse(want)
	}
	want = want[:min(len(want), int(f.Limit))]
	if got := slices.Collect(wire.Records(w.fetch(s, f).Records)); !same(got, want) {
		w.t.Fatalf("scan %v: got %v, want %v", f, got, want)
	}
}

func TestReadsAreRightThroughFlushesAndCrashes(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		w, path := newWorld(t, seed), filepath.Join(t.TempDir(), "data.db")
		s := w.open(path)
		for range 30 {
			for range w.rng.IntN(7) {
				w.step()
			}
			w.feed(s)
			switch w.rng.IntN(7) {
			case 0, 1:
				w.must(s.Flush())
			case 2:
				w.compactUnderWrites(s)
			case 3:
				w.flushPartly(s)
				fallthrough
			case 4:
				w.must(s.Close())
				s = w.open(path)
				w.catchUp(s)
			}
			w.verify(s, w.horizon)
		}
		w.verifyCollected(s)
	}
}

// flushPartly has the disk fail after the first few transactions of a flush.
func (w *world) flushPartly(s *Store) {
	left := w.rng.IntN(6)
	s.File.TxnBytes = 1
	s.File.BeforeWrite = func() error {
		if left--; left < 0 {
			return syscall.EIO
		}
		return nil
	}
	if err := s.Flush(); (left < 0) != errors.Is(err, syscall.EIO) {
		w.t.Fatal(err)
	}
}

// catchUp feeds a store that has started again, with a flush half way.
func (w *world) catchUp(s *Store) {
	half := (s.applied + w.position()) / 2
	s.Apply(&wire.Feed{Epoch: 1, Map: everything, Commits: w.commits[s.applied:half], Through: half, Horizon: w.horizon, Pins: w.pins})
	if miss := w.fetch(s, &wire.Fetch{Latest: true, Keys: w.keys}).Miss; half < s.reached && miss != wire.Miss_MISS_BEHIND {
		w.t.Fatalf("a node with a part of a flush answered: %v", miss)
	}
	w.must(s.Flush())
	w.feed(s)
}

// compactUnderWrites flushes between the first steps of a compaction.
func (w *world) compactUnderWrites(s *Store) {
	s.File.TxnBytes = 500
	flushes := 4
	w.must(s.Compact(func() error {
		if flushes == 0 || w.rng.IntN(3) > 0 {
			return nil
		}
		flushes--
		s.writing.Unlock()
		defer s.writing.Lock()
		w.step()
		w.step()
		w.feed(s)
		return s.Flush()
	}))
	s.File.TxnBytes = shares.Txn
}

// verifyCollected lets go of all readers, after which only present keys may remain.
func (w *world) verifyCollected(s *Store) {
	w.pins, w.horizon = nil, w.position()
	w.feed(s)
	for w.must(s.Flush()); s.sweptWith == nil; {
		w.must(s.Flush())
	}
	present, chunks := 0, 0
	for _, key := range w.keys {
		if r := w.valueAt(key, w.position()); !r.Deleted {
			if present++; len(r.Value) > datafile.InlineBytes {
				chunks += (len(r.Value) + datafile.ChunkBytes - 1) / datafile.ChunkBytes
			}
		}
	}
	got := [...]int{int(s.File.Keys()), w.entries("keys"), w.entries("history"), w.entries("chunks")}
	if want := [...]int{present, present, 0, chunks}; got != want {
		w.t.Fatalf("keys counted, keys, old versions and chunks: %v, want %v", got, want)
	}
	w.must(scrub(s))
}

func TestACopyUnderWritesEqualsItsSource(t *testing.T) {
	t.Parallel()
	all := wire.AllSlots()
	for seed := range uint64(30) {
		w := newWorld(t, seed)
		source, copied := w.open(filepath.Join(t.TempDir(), "a")), w.open(filepath.Join(t.TempDir(), "b"))
		churn := func(stores ...*Store) {
			for range 1 + w.rng.IntN(15) {
				w.step()
			}
			for _, s := range stores {
				if w.feed(s); w.rng.IntN(2) == 0 {
					w.must(s.Flush())
				}
			}
		}
		churn(source, copied)
		w.must(copied.Flush())
		w.verify(copied, w.horizon) // fills its cache
		churn(source)
		copied.Apply(&wire.Feed{Epoch: 1, Lost: all.Bytes(), Through: w.position(), Horizon: w.horizon, Pins: w.pins})
		if miss := w.fetch(copied, &wire.Fetch{Latest: true, Keys: w.keys}).Miss; miss != wire.Miss_MISS_NOT_HELD {
			t.Fatalf("a node with a gap answered: %v", miss)
		}
		w.must(copied.Purge(context.Background()))
		request, err := copied.BeginCopy(all, func() {})
		w.must(err)
		churn(source, copied)
		w.must(source.Flush())
		var b Backfill
		for c := source.NewCopier(request); c.from != nil; {
			c.pageBytes = 1 + w.rng.IntN(20)
			page, err := source.CopyPage(c)
			w.must(err)
			if b.Add(page); w.rng.IntN(3) == 0 {
				churn(source, copied)
			}
			w.must(copied.Backfill(&b, c.from == nil))
		}
		copied.EndCopy(true)
		w.verify(copied, max(w.horizon, request.Since))
		churn(copied)
		w.verify(copied, max(w.horizon, request.Since))
		w.verifyCollected(copied)
	}
}

func TestAFileThatCannotBeTrustedIsRefused(t *testing.T) {
	const value = "a value to damage"
	for name, c := range map[string]struct {
		spoil func(*bolt.Tx) error
		after func([]byte) []byte
		want  string
	}{
		"newer": {want: "upgrade sgt", spoil: func(tx *bolt.Tx) error {
			return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte{4})
		}},
		"empty":   {want: "is damaged", after: func([]byte) []byte { return nil }},
		"cut off": {want: "is damaged", after: func(file []byte) []byte { return file[:3*os.Getpagesize()] }},
		"garbage": {want: "is damaged", after: func([]byte) []byte { return bytes.Repeat([]byte("junk"), 1<<13) }},
		"flipped": {want: "is damaged", after: func(file []byte) []byte { return bytes.ReplaceAll(file, []byte(value), []byte("A"+value[1:])) }},
	} {
		t.Run(name, func(t *testing.T) {
			w, path := newWorld(t, 0), filepath.Join(t.TempDir(), "data.db")
			s := w.open(path)
			w.commits = []*wire.Commit{{Seq: 1, Writes: wire.AppendRecord(nil, wire.Record{Key: w.keys[1], Value: []byte(value)})}}
			w.feed(s)
			w.must(s.Flush())
			if c.spoil != nil {
				w.must(w.db.Update(c.spoil))
			}
			w.must(s.Close())
			if c.after != nil {
				file, err := os.ReadFile(path)
				w.must(errors.Join(err, os.WriteFile(path, c.after(file[:min(len(file), 1<<20)]), 0o600)))
			}
			s, err := w.tryOpen(path, true, datafile.Options{})
			if err == nil {
				defer s.Close()
				_, err = s.Fetch([]*wire.Fetch{{Latest: true, Keys: w.keys}})
			}
			if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) {
				t.Fatalf("got %v, want the path and %q", err, c.want)
			}
			if damaged := errors.As(err, new(*disk.DamageError)); damaged != (c.after != nil) {
				t.Fatalf("%v: counted as damage is %v", err, damaged)
			}
		})
	}
}

func TestAnAbandonedSlotStartsAgainOnlyAfterItsOldWrites(t *testing.T) {
	s := newWorld(t, 0).open(filepath.Join(t.TempDir(), "data.db"))
	all := wire.AllSlots().Bytes()
	m := &wire.ShardMap{Abandoned: all, Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s"}, Target: all}}}
	s.Apply(&wire.Feed{Epoch: 1, Map: m, MapPosition: 9, Through: 5})
	if slots := s.AdoptAbandoned(); !slots.Or(s.held).Empty() {
		t.Fatal("it holds slots whose old writes are still to come")
	}
	if s.Apply(&wire.Feed{Epoch: 1, Through: 9}); s.AdoptAbandoned() != wire.AllSlots() {
		t.Fatal("it never adopts them")
	}
}
