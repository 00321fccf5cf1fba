package pages

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"
)

const (
	bucket   = "b"
	testPage = 4096
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBolt(t testing.TB) *bolt.DB {
	db, err := bolt.Open(filepath.Join(t.TempDir(), "db"), 0o600, &bolt.Options{NoSync: true, PageSize: testPage})
	must(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func newest(t testing.TB, path string) *Snapshot {
	f, err := Open(path)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	s, _, err := f.Newest()
	must(t, err)
	return s
}

// This holds bbolt to all that the package assumes of it.
func TestWhatBboltWritesPassesEveryCheck(t *testing.T) {
	rng, db := rand.New(rand.NewPCG(1, 1)), openBolt(t)
	key := func() []byte {
		n := rng.IntN(600)
		return fmt.Appendf(nil, "%03d%s", n, make([]byte, []int{0, 0, 300, 5000}[n%4]))
	}
	for round := range 40 {
		must(t, db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte(bucket))
			for range rng.IntN(600) {
				if round%10 >= 4 {
					err = errors.Join(err, b.Delete(key()))
				} else {
					err = errors.Join(err, b.Put(key(), make([]byte, rng.IntN(200))))
				}
			}
			return err
		}))
		s := newest(t, db.Path())
		s.Load()
		s.Audit()
		must(t, db.View(func(tx *bolt.Tx) error {
			ours, theirs := s.Bucket(bucket).Vetter(), tx.Bucket([]byte(bucket)).Cursor()
			var all [][]byte
			for key := range ours.All {
				all = append(all, key)
			}
			for range 50 {
				from := key()
				want, _ := theirs.Seek(from)
				got, _ := ours.Seek(from)
				before, _ := ours.Prev()
				if i, _ := slices.BinarySearchFunc(all, from, bytes.Compare); !bytes.Equal(got, want) || (i == 0) != (before == nil) || i > 0 && !bytes.Equal(before, all[i-1]) {
					return fmt.Errorf("from %.3q: %.3q and before it %.3q, want %.3q", from, got, before, want)
				}
			}
			if n := tx.Bucket([]byte(bucket)).Stats().KeyN; n != len(all) {
				return fmt.Errorf("%d of %d keys", len(all), n)
			}
			return nil
		}))
	}
}

const keys = 60

// twice returns a file whose keys were all written twice, so that its free pages have an old copy of each page.
func twice(t testing.TB) []byte {
	db := openBolt(t)
	db.AllocSize = 0
	for _, value := range []string{"old", "new"} {
		must(t, db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte(bucket))
			for i := range keys {
				err = errors.Join(err, b.Put(fmt.Appendf(nil, "key%02d", i), bytes.Repeat([]byte(value), 50)))
			}
			return err
		}))
	}
	file, err := os.ReadFile(db.Path())
	must(t, err)
	return file
}

func written(t *testing.T, file []byte) *Snapshot {
	path := filepath.Join(t.TempDir(), "db")
	must(t, os.WriteFile(path, file, 0o600))
	return newest(t, path)
}

// read counts the new values that a cursor and a salvage find. Neither may find an old one.
func read(t *testing.T, file []byte) (walked, salvaged int) {
	s, old, present := written(t, file), bytes.Repeat([]byte("old"), 50), bytes.Repeat([]byte("new"), 50)
	count := func(all func(func(key, value []byte) bool), n *int) {
		for _, value := range all {
			if bytes.Equal(value, old) {
				t.Error("an old copy of a page was read")
			}
			if bytes.Equal(value, present) {
				*n++
			}
		}
	}
	attempt(func() {
		s.Load()
		count(s.Bucket(bucket).Cursor().All, &walked)
	})
	v := s.Salvage([]Want{{bucket, func(_ uint64, key []byte) bool { return string(key) == "key00" }}})
	count(v.Entries(bucket, func(key, value []byte) bool { return len(key) == 5 && len(value) == len(present) }), &salvaged)
	return walked, salvaged
}

func TestAWrongPageNumberLeadsToNoOldPageAndNoLoop(t *testing.T) {
	good := twice(t)
	s := written(t, good)
	s.Load()
	root := s.Bucket(bucket).rootPage()
	for element := range 2 {
		for id := range s.pages() + 1 {
			file := bytes.Clone(good)
			native.PutUint64(file[int(root.id)*testPage+headBytes+element*elementBytes+8:], id)
			right := id == root.child(element)
			if walked, _ := read(t, file); (walked == keys) != right {
				t.Errorf("with page %d in place of %d, a walk finds %d keys", id, root.child(element), walked)
			}
			if s := written(t, file); attempt(func() { s.Load(); s.Audit() }) != right {
				t.Errorf("the audit is wrong about page %d in place of %d", id, root.child(element))
			}
		}
	}
}

func TestADamagedMetaPageDoesNotUndoATransaction(t *testing.T) {
	good := twice(t)
	for at := headBytes; at < headBytes+metaBytes; at += 3 {
		file := bytes.Clone(good)
		file[at] ^= 0x55
		file[testPage+at] ^= 0x81
		if walked, _ := read(t, file); walked != keys {
			t.Fatalf("byte %d: %d keys", at, walked)
		}
	}
}

func FuzzSalvage(f *testing.F) {
	good := twice(f)
	first := bytes.Index(good, []byte("newnew")) / testPage * testPage
	for at := range headBytes + 2*elementBytes {
		f.Add(uint(first+at), byte(1)<<(at%8))
	}
	f.Fuzz(func(t *testing.T, at uint, flip byte) {
		file := bytes.Clone(good)
		at %= uint(len(file))
		file[at] ^= flip
		inLeaf := bytes.Contains(good[at/testPage*testPage:][:testPage], []byte("newnew"))
		if _, salvaged := read(t, file); inLeaf && salvaged < keys-1 {
			t.Fatalf("one byte of a leaf has cost %d keys", keys-salvaged)
		}
	})
}
