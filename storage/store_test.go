package storage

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
	for _, key := range []string{"\x00", "a", "a\x00", "a\x00\x00", "ab", "b", "c", "d", "\xff", "\xff\xff"} {
		w.keys = append(w.keys, []byte(key))
	}
	return w
}

func (w *world) position() uint64 { return uint64(len(w.commits)) }

func (w *world) step() {
	r := wire.Record{Key: w.keys[w.rng.IntN(len(w.keys))], Deleted: w.rng.IntN(3) == 0}
	if !r.Deleted && w.rng.IntN(5) > 0 {
		r.Value = fmt.Append(nil, w.position())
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
	s, err := openStore(path, false)
	w.must(err)
	w.t.Cleanup(func() { s.disk.db.Close() })
	return s
}

func (w *world) fetch(s *store, f *wire.Fetch) *wire.Result {
	results, err := s.fetch([]*wire.Fetch{f})
	w.must(err)
	return results[0]
}

func show(records []wire.Record) string { return fmt.Sprintf("%v", records) }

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
		if got := slices.Collect(wire.Records(got.Records)); show(got) != show(values) {
			w.t.Fatalf("at %d: got %v, want %v", at, got, values)
		}
		w.verifyScan(s, at, present)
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
	if got := slices.Collect(wire.Records(w.fetch(s, f).Records)); show(got) != show(want) {
		w.t.Fatalf("scan %v: got %v, want %v", f, got, want)
	}
}

func TestReadsAreRightThroughFlushesAndCrashes(t *testing.T) {
	for seed := range uint64(20) {
		w, path := newWorld(t, seed), filepath.Join(t.TempDir(), "data.db")
		s := w.open(path)
		for range 40 {
			for range w.rng.IntN(5) {
				w.step()
			}
			w.feed(s)
			switch w.rng.IntN(5) {
			case 0, 1:
				w.must(s.flush())
			case 2:
				w.must(s.disk.db.Close())
				s = w.open(path)
				w.feed(s)
			}
			w.verify(s, w.horizon)
		}
		w.verifyCollected(s)
	}
}

// verifyCollected lets go of all readers, after which only present keys may remain.
func (w *world) verifyCollected(s *store) {
	w.pins, w.horizon = nil, w.position()
	w.feed(s)
	w.must(s.flush())
	present := 0
	for _, key := range w.keys {
		if !w.valueAt(key, w.position()).Deleted {
			present++
		}
	}
	w.must(s.disk.view(func(b buckets) {
		if current, old := b.current.Stats().KeyN, b.old.Stats().KeyN; current != present || old != 0 {
			w.t.Fatalf("%d keys and %d old versions remain, want %d and 0", current, old, present)
		}
	}))
}

func TestACopyUnderWritesEqualsItsSource(t *testing.T) {
	all := wire.AllSlots()
	for seed := range uint64(60) {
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
		page, _, err := source.copyPage(all, append(slices.Clone(request.Pins), request.Since), nil)
		w.must(err)
		churn(source, copied)
		w.must(copied.backfill(page))
		copied.endCopy(true)
		w.verify(copied, max(w.horizon, request.Since))
		churn(copied)
		w.verify(copied, max(w.horizon, request.Since))
		w.verifyCollected(copied)
	}
}

func TestACopyDoesNotBringBackAHalfSweptKey(t *testing.T) {
	w := newWorld(t, 0)
	key := w.keys[1]
	for i, r := range []wire.Record{{Key: key, Value: []byte("old")}, {Key: key, Deleted: true}, {Key: w.keys[0]}, {Key: key}} {
		w.commits = append(w.commits, &wire.Commit{Seq: uint64(i + 1), Writes: wire.AppendRecord(nil, r)})
	}
	source := w.open(filepath.Join(t.TempDir(), "a"))
	w.feed(source)
	w.must(source.flush())
	w.must(source.disk.update(func(b buckets) error { return b.old.Delete(oldKey(key, 2)) }))
	page, _, err := source.copyPage(wire.AllSlots(), []uint64{1, 3}, key)
	if w.must(err); len(page.Versions) != 2 || !page.Versions[1].Deleted {
		t.Fatalf("got %v", page.Versions)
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
			return s.disk.update(func(b buckets) error { return b.meta.Put(formatKey, []byte{fileFormat + 1}) })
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
			s, err := openStore(path, true)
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

func FuzzUnseal(f *testing.F) {
	f.Add([]byte("k"), seal([]byte("k"), version{seq: 9, value: []byte("v")}))
	f.Add([]byte("k"), seal([]byte("other"), version{seq: 9, deleted: true}))
	f.Fuzz(func(t *testing.T, key, record []byte) {
		v, err := unseal(key, record)
		if err != nil {
			return
		}
		if again, err := unseal(key, seal(key, v)); err != nil || again.seq != v.seq || again.deleted != v.deleted || !bytes.Equal(again.value, v.value) {
			t.Fatalf("%+v came back as %+v, %v", v, again, err)
		}
	})
}
