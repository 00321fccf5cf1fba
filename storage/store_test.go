package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// world is a leader's log, against which stores are compared.
type world struct {
	t       *testing.T
	rng     *rand.Rand
	keys    [][]byte
	commits []*wire.Commit // commits[i] has seq i+1
	horizon uint64
	pins    []uint64
}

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
			r.Value = append(r.Value, make([]byte, inlineBytes+w.rng.IntN(chunkBytes))...)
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

func (w *world) feed(s *store) {
	s.apply(&wire.Feed{Epoch: 1, Map: everything, Commits: w.commits[s.applied:], Through: w.position(), Horizon: w.horizon, Pins: w.pins}, "s")
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) open(path string) *store {
	s, err := openStore(path, false, func() {})
	w.must(err)
	s.disk.db.NoSync = true // these tests lose no power
	w.t.Cleanup(func() { s.disk.db.Close() })
	return s
}

func (w *world) fetch(s *store, f *wire.Fetch) *wire.Result {
	results, err := s.fetch([]*wire.Fetch{f})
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
func (w *world) verify(s *store, from uint64) {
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

func (w *world) verifyScan(s *store, at uint64, present []wire.Record) {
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
				w.must(s.flush())
			case 2:
				w.compactUnderWrites(s)
			case 3:
				w.flushPartly(s)
				fallthrough
			case 4:
				w.must(s.disk.db.Close())
				s = w.open(path)
				w.catchUp(s)
			}
			w.verify(s, w.horizon)
		}
		w.verifyCollected(s)
	}
}

// flushPartly has the disk fail after the first few transactions of a flush.
func (w *world) flushPartly(s *store) {
	left := w.rng.IntN(6)
	s.disk.txnBytes = 1
	s.disk.beforeCommit = func() error {
		if left--; left < 0 {
			return syscall.EIO
		}
		return nil
	}
	if err := s.flush(); (left < 0) != errors.Is(err, syscall.EIO) {
		w.t.Fatal(err)
	}
}

// catchUp feeds a store that has started again, with a flush half way.
func (w *world) catchUp(s *store) {
	half := (s.applied + w.position()) / 2
	s.apply(&wire.Feed{Epoch: 1, Map: everything, Commits: w.commits[s.applied:half], Through: half, Horizon: w.horizon, Pins: w.pins}, "s")
	if miss := w.fetch(s, &wire.Fetch{Latest: true, Keys: w.keys}).Miss; half < s.reached && miss != wire.Miss_MISS_BEHIND {
		w.t.Fatalf("a node with a part of a flush answered: %v", miss)
	}
	w.must(s.flush())
	w.feed(s)
}

// compactUnderWrites flushes between the first steps of a compaction.
func (w *world) compactUnderWrites(s *store) {
	s.disk.txnBytes = 500
	flushes := 4
	w.must(s.compact(func() error {
		if flushes == 0 || w.rng.IntN(3) > 0 {
			return nil
		}
		flushes--
		s.writing.Unlock()
		defer s.writing.Lock()
		w.step()
		w.step()
		w.feed(s)
		return s.flush()
	}))
	s.disk.txnBytes = txnBytes
}

// verifyCollected lets go of all readers, after which only present keys may remain.
func (w *world) verifyCollected(s *store) {
	w.pins, w.horizon = nil, w.position()
	w.feed(s)
	for w.must(s.flush()); s.sweptWith == nil; {
		w.must(s.flush())
	}
	present, chunks := 0, 0
	for _, key := range w.keys {
		if r := w.valueAt(key, w.position()); !r.Deleted {
			if present++; len(r.Value) > inlineBytes {
				chunks += (len(r.Value) + chunkBytes - 1) / chunkBytes
			}
		}
	}
	var got [4]int
	w.must(s.disk.view(func(t *txn) {
		got = [...]int{int(s.disk.totals.Load().Keys), t.keys.Stats().KeyN, t.history.Stats().KeyN, t.chunks.Stats().KeyN}
	}))
	if want := [...]int{present, present, 0, chunks}; got != want {
		w.t.Fatalf("keys counted, keys, old versions and chunks: %v, want %v", got, want)
	}
	w.must(s.scrub(func(int) bool { return true }))
}

func TestACopyUnderWritesEqualsItsSource(t *testing.T) {
	t.Parallel()
	all := wire.AllSlots()
	for seed := range uint64(30) {
		w := newWorld(t, seed)
		source, copied := w.open(filepath.Join(t.TempDir(), "a")), w.open(filepath.Join(t.TempDir(), "b"))
		churn := func(stores ...*store) {
			for range 1 + w.rng.IntN(15) {
				w.step()
			}
			for _, s := range stores {
				if w.feed(s); w.rng.IntN(2) == 0 {
					w.must(s.flush())
				}
			}
		}
		churn(source, copied)
		w.must(copied.flush())
		w.verify(copied, w.horizon) // fills its cache
		churn(source)
		copied.apply(&wire.Feed{Epoch: 1, Lost: all.Bytes(), Through: w.position(), Horizon: w.horizon, Pins: w.pins}, "s")
		if miss := w.fetch(copied, &wire.Fetch{Latest: true, Keys: w.keys}).Miss; miss != wire.Miss_MISS_NOT_HELD {
			t.Fatalf("a node with a gap answered: %v", miss)
		}
		w.must(copied.purge(context.Background()))
		request, err := copied.beginCopy("s", all, func() {})
		w.must(err)
		churn(source, copied)
		w.must(source.flush())
		var b backfill
		for c := newCopier(request); c.from != nil; {
			c.pageBytes = 1 + w.rng.IntN(20)
			page, err := source.copyPage(c)
			w.must(err)
			if b.add(page); w.rng.IntN(3) == 0 {
				churn(source, copied)
			}
			w.must(copied.backfill(&b, c.from == nil))
		}
		copied.endCopy(true)
		w.verify(copied, max(w.horizon, request.Since))
		churn(copied)
		w.verify(copied, max(w.horizon, request.Since))
		w.verifyCollected(copied)
	}
}

func TestAFileThatCannotBeTrustedIsRefused(t *testing.T) {
	const value = "a value to damage"
	for name, c := range map[string]struct {
		spoil func(*store) error
		after func([]byte) []byte
		want  string
	}{
		"newer": {want: "upgrade sgt", spoil: func(s *store) error {
			return s.disk.update(func(t *txn) { t.meta.put([]byte(formatKey), []byte{fileFormat + 1}) })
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
			w.must(s.flush())
			if c.spoil != nil {
				w.must(c.spoil(s))
			}
			w.must(s.disk.db.Close())
			if c.after != nil {
				file, err := os.ReadFile(path)
				w.must(errors.Join(err, os.WriteFile(path, c.after(file[:min(len(file), 1<<20)]), 0o600)))
			}
			s, err := openStore(path, true, func() {})
			if err == nil {
				defer s.disk.db.Close()
				_, err = s.fetch([]*wire.Fetch{{Latest: true, Keys: w.keys}})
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

func FuzzRecord(f *testing.F) {
	f.Add([]byte("k"), record{key: []byte("k"), body: version{seq: 9, value: []byte("v")}.encode()}.seal())
	f.Add([]byte("k"), record{key: []byte("other"), link: 1}.seal())
	f.Fuzz(func(t *testing.T, key, sealed []byte) {
		for _, decode := range []func() version{
			func() version { return decodeVersion(unseal(key, sealed).body) },
			func() version { return unseal1(key, sealed) },
			func() version { return decodeVersion(sealed) },
		} {
			var v version
			if err := disk.Guard("", func() error { v = decode(); v.size(); return nil }); err != nil {
				if !strings.Contains(err.Error(), "a record") {
					t.Fatal(err)
				}
			} else if again := decodeVersion(v.encode()); again.seq != v.seq || again.large != v.large || !bytes.Equal(again.value, v.value) {
				t.Fatalf("%+v came back as %+v", v, again)
			}
		}
	})
}

func FuzzHistoryKey(f *testing.F) {
	f.Add([]byte("a"), []byte("a\x00"))
	f.Add([]byte("12345678"), []byte("12345678\x00"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		x, y := historyKey(1, a, math.MaxUint64), historyKey(1, b, 0)
		if !bytes.Equal(keyOf(x), a) || (bytes.Compare(x, y) < 0) != (bytes.Compare(a, b) < 0) {
			t.Fatalf("%q and %q are filed under %q and %q", a, b, x, y)
		}
	})
}

func TestAnAbandonedSlotStartsAgainOnlyAfterItsOldWrites(t *testing.T) {
	s, err := openStore(filepath.Join(t.TempDir(), "data.db"), false, func() {})
	if err != nil {
		t.Fatal(err)
	}
	defer s.disk.db.Close()
	all := wire.AllSlots().Bytes()
	m := &wire.ShardMap{Abandoned: all, Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s"}, Target: all}}}
	s.apply(&wire.Feed{Epoch: 1, Map: m, MapPosition: 9, Through: 5}, "s")
	if slots := s.adoptAbandoned("s"); !slots.Or(s.held).Empty() {
		t.Fatal("it holds slots whose old writes are still to come")
	}
	if s.apply(&wire.Feed{Epoch: 1, Through: 9}, "s"); s.adoptAbandoned("s") != wire.AllSlots() {
		t.Fatal("it never adopts them")
	}
}
