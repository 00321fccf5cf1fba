package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

var damageRuns = flag.Int("damage-runs", 60, "how many seeds each test of random damage tries")

const pageBytes = 4096

// xor changes one byte of the file at path, also under an open store.
func (w *world) xor(path string, at int, bits byte) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	w.must(err)
	var b [1]byte
	_, err = file.ReadAt(b[:], int64(at))
	w.must(err)
	b[0] ^= bits
	_, err = file.WriteAt(b[:], int64(at))
	w.must(errors.Join(err, file.Close()))
}

func (l *loaded) flip(at int, bits byte) { l.xor(l.path, at, bits) }

// flipText damages each copy of a text in the file, since all but one are in free pages.
func (w *world) flipText(s *Store, text string, offset int) {
	file, err := os.ReadFile(s.File.Path)
	w.must(err)
	for at := 0; bytes.Contains(file[at:], []byte(text)); at++ {
		at += bytes.Index(file[at:], []byte(text))
		w.xor(s.File.Path, at+offset, 1)
	}
	s.cache.clear(0)
}

// repair does what a node does about all the damage in its file, short of asking a sibling.
func (w *world) repair(s *Store) {
	w.t.Helper()
	for range 100 {
		w.must(s.Repair(func() error { return nil }))
		err := scrub(s)
		if err == nil {
			err = errors.Join(s.Flush(), s.Prove(0))
		}
		if err == nil {
			return
		}
		if !s.File.IsDamage(err) {
			w.t.Fatal(err)
		}
	}
	w.t.Fatalf("the repairs do not end: %v", s.File.Damage().Cause)
}

func asSibling(s *Store) Sibling {
	return func(f *wire.Fetch) (*wire.Result, error) {
		results, err := s.Fetch([]*wire.Fetch{f})
		return results[0], err
	}
}

// mendFrom closes the holes that it can, once transactions have moved on.
func (w *world) mendFrom(s *Store, ask Sibling) {
	for range 20 {
		w.horizon = w.position()
		w.feed(s)
		w.repair(s)
		if len(s.File.Damage().Holes) == 0 {
			return
		}
		for _, h := range s.File.Damage().Holes {
			_ = s.Mend(h, wire.SlotsOf(h.Slots), ask) // what is left shows in the holes
		}
	}
}

func (w *world) mend(s, sibling *Store) {
	w.t.Helper()
	w.feed(sibling)
	w.mendFrom(s, asSibling(sibling))
	if holes := s.File.Damage().Holes; len(holes) > 0 {
		w.t.Fatalf("holes are left: %v", holes)
	}
}

// verifyHonest reads each key and scans, at the positions that matter. It returns the
// keys whose present values are refused. Every answer must be right.
func (w *world) verifyHonest(s *Store) (refused []string) {
	w.t.Helper()
	ask := func(f *wire.Fetch) (records []wire.Record, last []byte, ok bool) {
		results, err := s.Fetch([]*wire.Fetch{f})
		if miss := results[0].Miss; err != nil && !s.File.IsDamage(err) || miss != wire.Miss_MISS_NONE && miss != wire.Miss_MISS_DAMAGED {
			w.t.Fatalf("%v: %v, %v", f, miss, err)
		}
		return slices.Collect(wire.Records(results[0].Records)), results[0].Last, results[0].Miss == wire.Miss_MISS_NONE
	}
	for _, at := range slices.Compact(append(slices.Clip(w.pins), w.horizon, w.position())) {
		var present []wire.Record
		for _, key := range w.keys {
			want := w.valueAt(key, at)
			if !want.Deleted {
				present = append(present, want)
			}
			got, _, ok := ask(&wire.Fetch{At: at, Keys: [][]byte{key}})
			if want.Key = nil; ok && !same(got, []wire.Record{want}) {
				w.t.Fatalf("%.8q at %d of %d: got %.9v, want %.9v; holes: %.300v", key, at, w.position(), got, want, fmt.Sprint(s.File.Damage().Holes))
			}
			if !ok && at == w.position() && !slices.Contains(refused, string(key)) {
				refused = append(refused, string(key))
			}
		}
		for _, reverse := range []bool{false, true} {
			got, last, ok := ask(&wire.Fetch{At: at, Span: new(wire.Span), Reverse: reverse, Slots: wire.AllSlots().Bytes(), Limit: maxExamined})
			want := slices.DeleteFunc(slices.Clone(present), func(r wire.Record) bool {
				return last != nil && !bytes.Equal(datafile.Nearer(r.Key, last, reverse), r.Key)
			})
			if reverse {
				slices.Reverse(want)
			}
			if ok && !same(got, want) {
				w.t.Fatalf("a scan at %d up to %q: got %d keys, want %d", at, last, len(got), len(want))
			}
		}
	}
	return refused
}

// pair is two replicas of a few pages each, with old versions and large values.
type pair struct {
	*world
	a, b *Store
	dbA  *bolt.DB
}

func newPair(t *testing.T, seed uint64) *pair {
	p := &pair{world: newWorld(t, seed)}
	p.keys = nil
	for i := range 40 {
		p.keys = append(p.keys, fmt.Appendf(nil, "key/%02d/%s", i, bytes.Repeat([]byte{'-'}, int(seed%4*seed%4)*700+100)))
	}
	dir := t.TempDir()
	p.b = p.open(filepath.Join(dir, "b"))
	p.a = p.open(filepath.Join(dir, "a"))
	p.dbA = p.db
	for range 4 {
		p.churn(30)
	}
	return p
}

// churn writes to both, and flushes as far as damage allows.
func (p *pair) churn(commits int) {
	for range commits {
		p.step()
	}
	for _, s := range []*Store{p.a, p.b} {
		p.feed(s)
		if err := s.Flush(); err != nil && !s.File.IsDamage(err) {
			p.t.Fatal(err)
		}
	}
}

// pickByte returns a place in a's file that is in use, most often one of bbolt's own.
func (p *pair) pickByte() (at int, kind string) {
	file, err := os.ReadFile(p.a.File.Path)
	p.must(err)
	byKind := map[string][]int{}
	p.must(p.dbA.View(func(tx *bolt.Tx) error {
		for id := 0; id < int(tx.Size()/pageBytes); id++ {
			page, err := tx.Page(id)
			if err != nil {
				return err
			}
			if page.Type == "free" {
				continue
			}
			if id == int(tx.Cursor().Bucket().Root()) {
				page.Type = "top"
			}
			byKind[page.Type] = append(byKind[page.Type], id)
			id += page.OverflowCount
		}
		return nil
	}))
	kinds := slices.DeleteFunc([]string{"meta", "freelist", "top", "top", "branch", "branch", "leaf", "leaf", "leaf"}, func(kind string) bool { return byKind[kind] == nil })
	kind = kinds[p.rng.IntN(len(kinds))]
	start := byKind[kind][p.rng.IntN(len(byKind[kind]))] * pageBytes
	used := len(bytes.TrimRight(file[start:start+pageBytes], "\x00"))
	if p.rng.IntN(3) > 0 && kind != "meta" {
		used = min(used, 16+16*int(file[start+10]))
	}
	return start + p.rng.IntN(max(used, 16)), kind
}

// damage changes this many bytes of a's file, most often by one bit.
func (p *pair) damage(bytes int) {
	var places []int
	for range bytes {
		at, kind := p.pickByte()
		for bytes > 1 && (kind == "meta" || kind == "top") { // two of those can make a start fail
			at, kind = p.pickByte()
		}
		p.t.Logf("byte %d of page %d (%s)", at%pageBytes, at/pageBytes, kind)
		places = append(places, at)
	}
	for _, at := range places {
		bits := byte(1) << p.rng.IntN(8)
		if p.rng.IntN(3) == 0 {
			bits = byte(1 + p.rng.IntN(255))
		}
		p.xor(p.a.File.Path, at, bits)
	}
}

func TestManyDamagedBytesAreMendedToo(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*damageRuns / 2) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p := newPair(t, seed)
			if p.damage(2 + p.rng.IntN(6)); p.rng.IntN(2) == 0 {
				p.restartA()
			}
			p.verifyHonest(p.a)
			p.churn(10)
			p.repair(p.a)
			p.verifyHonest(p.a)
			p.mend(p.a, p.b)
			p.wantRefused(p.a)
			p.verifyPins(p.a)
		})
	}
}

func (p *pair) restartA() {
	p.must(p.a.Close())
	p.a = p.open(p.a.File.Path)
	p.feed(p.a)
}

func TestADamagedByteAnywhereIsMendedAndGivesNoWrongAnswer(t *testing.T) {
	t.Parallel()
	salvaged := 0
	for seed := range uint64(*damageRuns) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p := newPair(t, seed)
			p.damage(1)
			for range 3 {
				switch p.rng.IntN(5) {
				case 0:
					p.restartA()
				case 1:
					p.churn(10)
				case 2:
					if err := p.a.Compact(func() error { return nil }); err != nil && !p.a.File.IsDamage(err) {
						t.Fatal(err)
					}
				case 3:
					p.verifyHonest(p.a)
				}
			}
			p.repair(p.a)
			p.restartA()
			p.repair(p.a)
			if refused := p.verifyHonest(p.a); len(refused) <= 1 {
				salvaged++
			} else {
				t.Logf("%d keys are refused", len(refused))
			}
			p.churn(10)
			p.mend(p.a, p.b)
			if refused := p.verifyHonest(p.a); len(refused) > 0 {
				t.Fatalf("%d keys are still refused", len(refused))
			}
			p.verifyPins(p.a)
			p.must(p.db.View(func(tx *bolt.Tx) error { return <-tx.Check() }))
			if counted, have := int(p.a.File.Keys()), p.entries("keys"); counted != have {
				t.Fatalf("it counts %d keys, and has %d", counted, have)
			}
		})
	}
	if salvaged < *damageRuns*95/100 {
		t.Errorf("a byte cost more than one key in %d of %d runs", *damageRuns-salvaged, *damageRuns)
	}
}

// verifyPins demands answers at the snapshots.
func (w *world) verifyPins(s *Store) {
	for _, pin := range w.pins {
		if got := w.fetch(s, &wire.Fetch{At: pin, Span: new(wire.Span), Slots: wire.AllSlots().Bytes(), Limit: maxExamined}); got.Miss != wire.Miss_MISS_NONE || got.Last != nil {
			w.t.Fatalf("at the pin %d: %v, up to %q", pin, got.Miss, got.Last)
		}
	}
}

// filled returns a pair in which each key has a value that names it.
func filled(t *testing.T) *pair {
	t.Parallel()
	p := newPair(t, 0)
	for i := range p.keys {
		p.put(i, fmt.Sprintf("value %02d", i))
	}
	p.pins, p.horizon = []uint64{p.position()}, p.position()
	p.churn(0)
	return p
}

func (w *world) put(i int, value string) {
	w.commits = append(w.commits, &wire.Commit{Seq: w.position() + 1, Writes: wire.AppendRecord(nil, wire.Record{Key: w.keys[i], Value: []byte(value)})})
}

func (p *pair) wantRefused(s *Store, keys ...int) {
	p.t.Helper()
	var want []string
	for _, i := range keys {
		want = append(want, string(p.keys[i]))
	}
	if got := p.verifyHonest(s); !slices.Equal(got, want) {
		p.t.Fatalf("it refuses %.7q, want %.7q", got, want)
	}
}

// The parts of a record, from the start of its value: a seq of two bytes, the link, the checksum and the key come before.
var recordParts = map[string]int{"value": 0, "seq": -1, "link": -3, "checksum": -7, "key": -11}

func TestAWriteHealsADamagedKeyWithoutASibling(t *testing.T) {
	for part, offset := range recordParts {
		t.Run(part, func(t *testing.T) {
			p := filled(t)
			before, err := os.Stat(p.a.File.Path)
			p.must(err)
			p.flipText(p.a, "value 07", offset)
			p.repair(p.a)
			if after, err := os.Stat(p.a.File.Path); err != nil || !os.SameFile(before, after) {
				t.Fatalf("the file was rebuilt for one record: %v", err)
			}
			p.restartA()
			if p.wantRefused(p.a, 7); !p.a.Progress().Damaged {
				t.Fatal("the damage is forgotten")
			}
			p.must(p.a.Close())
			if format := p.formatOf(p.a.File.Path); format != 3 {
				t.Fatalf("with format %d, an older sgt would call the key absent", format)
			}
			p.restartA()
			p.put(7, "new")
			p.pins = nil
			p.mendFrom(p.a, func(*wire.Fetch) (*wire.Result, error) { return nil, errors.New("there is none") })
			p.verify(p.a, p.position())
			if p.must(p.a.Close()); p.a.Progress().Damaged || p.formatOf(p.a.File.Path) != 2 {
				t.Fatalf("it stays damaged: %v", p.a.File.Damage())
			}
		})
	}
}

func TestReplicasMendEachOthersNeighbouringKeys(t *testing.T) {
	for part, offset := range recordParts {
		t.Run(part, func(t *testing.T) {
			p := filled(t)
			p.flipText(p.a, "value 07", offset)
			p.flipText(p.b, "value 08", offset)
			p.repair(p.a)
			p.repair(p.b)
			p.wantRefused(p.a, 7)
			p.wantRefused(p.b, 8)
			p.mend(p.a, p.b)
			p.mend(p.b, p.a)
			p.verify(p.a, p.position())
			p.verify(p.b, p.position())
		})
	}
}

// zeroPage damages more keys than can be named.
func (p *pair) zeroPage(s *Store, text string) {
	file, err := os.ReadFile(s.File.Path)
	p.must(err)
	for page := range slices.Chunk(file, pageBytes) {
		if bytes.Contains(page, []byte(text)) {
			clear(page)
		}
	}
	out, err := os.OpenFile(s.File.Path, os.O_WRONLY, 0)
	p.must(err)
	_, err = out.Write(file)
	p.must(errors.Join(err, out.Close()))
	s.cache.clear(0)
}

func TestAKeyIsMendedFromWithinAHoleOfTheSibling(t *testing.T) {
	p := filled(t)
	p.pins = nil
	p.zeroPage(p.a, "value 07")
	p.repair(p.a)
	p.put(7, "written again")
	p.churn(0)
	p.flipText(p.b, "written again", 0)
	p.repair(p.b)
	p.b.cache.put(p.keys[7], datafile.Version{Seq: p.position(), Value: []byte("written again")}, p.b.handovers.Load())
	hole := p.b.File.Damage().Holes[0]
	if got, err := asSibling(p.b)(&wire.Fetch{At: p.position(), Span: hole.Span, Slots: hole.Slots, Limit: 1}); got.Miss != wire.Miss_MISS_DAMAGED {
		t.Fatalf("a scan of the key that it lacks: %v, %v", got, err)
	}
	p.mend(p.b, p.a)
	p.mend(p.a, p.b)
	p.verify(p.a, p.position())
	p.verify(p.b, p.position())
}

func TestAPageFromAnOlderSiblingIsShort(t *testing.T) {
	p := filled(t)
	ask := func(f *wire.Fetch) (*wire.Result, error) {
		f.Seqs = false
		return asSibling(p.b)(f)
	}
	page, last, err := p.a.scanSibling(ask, new(wire.Span), wire.AllSlots(), p.position(), p.position())
	if p.must(err); len(page) != maxUndated || !bytes.Equal(last, p.keys[maxUndated-1]) {
		t.Fatalf("%d keys, up to %.7q", len(page), last)
	}
}

func TestMendingBringsBackNoDeletedKeyAndServesSnapshots(t *testing.T) {
	for _, release := range []string{"this", "0.2"} {
		t.Run(release, func(t *testing.T) {
			p := filled(t)
			p.zeroPage(p.a, "value 07")
			p.repair(p.a)
			if _, err := os.Stat(p.a.File.Path + datafile.AsideSuffix); err != nil {
				t.Fatalf("the broken file is not kept: %v", err)
			}
			for pins, i := p.pins, 0; i < 60; i++ { // which delete some keys; the last stay in memory
				p.step()
				if p.pins = pins; i == 40 {
					p.churn(0)
				}
			}
			p.feed(p.a)
			p.feed(p.b)
			ask := func(f *wire.Fetch) (*wire.Result, error) {
				f.Seqs, f.Limit = release == "this", 3
				return asSibling(p.b)(f)
			}
			for _, h := range p.a.File.Damage().Holes {
				_ = p.a.Mend(h, wire.SlotsOf(h.Slots), ask)
				p.verifyHonest(p.a)
			}
			p.mendFrom(p.a, ask)
			p.verify(p.a, p.position())
			for _, at := range append(p.pins, p.position()) {
				all := &wire.Fetch{At: at, Need: at, Keys: p.keys, Seqs: true}
				if mended, intact := p.fetch(p.a, all).Seqs, p.fetch(p.b, all).Seqs; !slices.Equal(mended, intact) {
					t.Errorf("at %d, the keys were written by %v, and by %v after the repair", at, intact, mended)
				}
			}
		})
	}
}

func TestACopyTakesOverTheHolesOfItsSource(t *testing.T) {
	p := filled(t)
	p.flipText(p.a, "value 07", 0)
	p.repair(p.a)
	c := p.open(filepath.Join(t.TempDir(), "c"))
	c.Apply(&wire.Feed{Epoch: 1, Map: everything, Lost: wire.AllSlots().Bytes(), Through: p.position(), Horizon: p.horizon, Pins: p.pins})
	p.must(c.Purge(t.Context()))
	request, err := c.BeginCopy(wire.AllSlots(), func() {})
	p.must(errors.Join(err, c.Flush()))

	older := request.CloneVT()
	older.TakesHoles = false
	if _, err := p.a.CopyPage(p.a.NewCopier(older)); err == nil {
		t.Fatal("a node that knows no holes is sent a copy that lacks a key")
	}
	var b Backfill
	for copier := p.a.NewCopier(request); !copier.Done(); {
		page, err := p.a.CopyPage(copier)
		p.must(err)
		b.Add(page)
		p.must(c.Backfill(&b, copier.Done()))
	}
	c.EndCopy(true)
	p.wantRefused(c, 7)
	p.mend(c, p.b)
	p.verify(c, p.position())
}

func TestACopyHearsOfAHoleThatClosesBetweenThePagesOfItsKey(t *testing.T) {
	p := filled(t)
	p.put(7, "second")
	p.pins = append(p.pins, p.position())
	p.put(7, "third")
	p.churn(0)
	p.flipText(p.a, "value 07", 0)
	p.repair(p.a)
	c := p.open(filepath.Join(t.TempDir(), "c"))
	c.Apply(&wire.Feed{Epoch: 1, Map: everything, Lost: wire.AllSlots().Bytes(), Through: p.position(), Horizon: p.horizon, Pins: p.pins})
	p.must(c.Purge(t.Context()))
	request, err := c.BeginCopy(wire.AllSlots(), func() {})
	p.must(errors.Join(err, c.Flush()))

	var b Backfill
	copier := p.a.NewCopier(request)
	for copier.pageBytes = 1; !copier.Done(); {
		page, err := p.a.CopyPage(copier)
		p.must(err)
		if b.Add(page); copier.done > 0 {
			p.mend(p.a, p.b)
		}
	}
	p.must(c.Backfill(&b, true))
	c.EndCopy(true)
	if p.a.Progress().Damaged {
		t.Fatal("no key was split, so the source was not mended")
	}
	p.verifyHonest(c)
	p.mend(c, p.b)
	p.verifyPins(c)
}

func TestABrokenFileServesAndIsRememberedUntilItCanBeRebuilt(t *testing.T) {
	p := filled(t)
	p.zeroPage(p.a, "value 07")
	if scrub(p.a) == nil || p.a.Repair(func() error { return errors.New("no room") }) == nil {
		t.Fatal("the page is not missed, or the rebuild needs no room")
	}
	p.restartA()
	if !p.a.Progress().Damaged {
		t.Fatal("the damage is forgotten")
	}
	if refused := p.verifyHonest(p.a); len(refused) == len(p.keys) {
		t.Fatal("it answers nothing meanwhile")
	}
	p.mend(p.a, p.b)
	if p.restartA(); p.a.Progress().Damaged {
		t.Fatal("the damage is never forgotten")
	}
}

// A walk would stumble over the zeroed page, as the scrub does.
func TestAStartDoesNotReadTheLeaves(t *testing.T) {
	p := filled(t)
	p.zeroPage(p.a, "value 39")
	if p.restartA(); p.a.Progress().Damaged || !p.a.File.IsDamage(scrub(p.a)) {
		t.Fatal("the start found the damage, or the scrub does not")
	}
}
