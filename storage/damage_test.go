package storage

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// spoil changes the file under an open store, and returns how to undo that.
func (l *loaded) spoil(at int, change func(b []byte), size int) (undo func()) {
	file, err := os.OpenFile(l.path, os.O_RDWR, 0)
	l.must(err)
	good := make([]byte, size)
	_, err = file.ReadAt(good, int64(at))
	l.must(err)
	bad := bytes.Clone(good)
	change(bad)
	_, err = file.WriteAt(bad, int64(at))
	l.must(err)
	l.cache.clear()
	return func() {
		_, err = file.WriteAt(good, int64(at))
		l.must(errors.Join(err, file.Close()))
	}
}

// pages returns the offsets of the file's pages of this kind.
func (l *loaded) pages(kind string) (offsets []int) {
	l.must(l.disk.view(func(t *txn) {
		for id := range int(t.tx.Size() / pageBytes) {
			if page, _ := t.tx.Page(id); page != nil && page.Type == kind {
				offsets = append(offsets, id*pageBytes)
			}
		}
	}))
	return offsets
}

func TestAFlippedBitNeverGivesAWrongAnswer(t *testing.T) {
	const keys = 24
	l := newLoaded(t)
	l.put(keys, "account/%02d0", 300)
	l.put(1, "large%d", 2*chunkBytes)
	l.pins = []uint64{l.seq}
	l.put(keys/2, "account/%02d0", 299)
	l.remove(2, "account/%02d0")

	var fetches []*wire.Fetch
	for _, at := range []uint64{l.pins[0], l.seq} {
		for i := range keys {
			fetches = append(fetches, &wire.Fetch{At: at, Keys: [][]byte{numbered("account/%02d0", i)}})
		}
		for _, span := range []*wire.Span{{}, {Start: []byte("account/100"), End: []byte("account/151")}} {
			for _, reverse := range []bool{false, true} {
				fetches = append(fetches, &wire.Fetch{At: at, Span: span, Reverse: reverse, Slots: wire.AllSlots().Bytes(), Limit: 100})
			}
		}
	}
	right, err := l.store.fetch(fetches)
	l.must(err)
	file, err := os.ReadFile(l.path)
	l.must(err)

	// Each page's count of entries, and a sample of its other bytes that are in use. Page
	// numbers are left out: one that makes a loop ends the process inside bbolt.
	var places []int
	for _, page := range slices.Concat(l.pages("leaf"), l.pages("branch")) {
		if bytes.Contains(file[page:page+pageBytes], []byte(overtakenBucket)) {
			continue // the buckets' roots
		}
		branch, entries := file[page+8] == 1, int(file[page+10])
		if !branch {
			places = append(places, page+10, page+10, page+10)
		}
		for at := page; at < page+pageBytes; at++ {
			number := branch && at%16 >= 8 && at-page < 16*(1+entries)
			if file[at] != 0 && !number && l.rng.IntN(8) == 0 {
				places = append(places, at)
			}
		}
	}
	noticed := 0
	for _, at := range places {
		undo := l.spoil(at, func(b []byte) { b[0] ^= 1 << l.rng.IntN(4) }, 1)
		for done := 0; done < len(fetches); {
			results, err := l.store.fetch(fetches[done:])
			for i, got := range results {
				if got.Miss == wire.Miss_MISS_DAMAGED && errors.As(err, new(*disk.DamageError)) {
					noticed++
				} else if !got.EqualVT(right[done+i]) {
					t.Fatalf("after a flip at byte %d of page %d, %v gave %.80v", at%pageBytes, at/pageBytes, fetches[done+i], got)
				}
			}
			done += len(results)
		}
		undo()
	}
	if noticed < len(places) {
		t.Fatalf("%d flips spoiled only %d reads", len(places), noticed)
	}
}

// A walk would stumble over the zeroed page, as the scrub does.
func TestAStartDoesNotWalkTheFile(t *testing.T) {
	l := newLoaded(t)
	l.put(100, "k%d", 300)
	file, err := os.ReadFile(l.path)
	l.must(err)
	l.spoil(bytes.Index(file, []byte("k55"))/pageBytes*pageBytes, func(b []byte) { clear(b) }, pageBytes)
	if file, err = os.ReadFile(l.path); err == nil {
		err = os.WriteFile(l.path+".crashed", file, 0o600)
	}
	l.must(errors.Join(err, l.disk.db.Close()))
	for _, path := range []string{l.path, l.path + ".crashed"} {
		var damage *disk.DamageError
		if err := l.open(path).scrub(func(int) bool { return true }); !errors.As(err, &damage) || damage.Path != path {
			t.Fatalf("the scrub of %s: %v", path, err)
		}
	}
}
