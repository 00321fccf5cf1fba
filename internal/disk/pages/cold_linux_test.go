package pages

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// coldFile has one branch above leaves of three entries, and none of those is in memory.
type coldFile struct {
	*testing.T
	bucket *Bucket
	root   page
}

const coldLeaves = 100

func coldKey(leaf int) []byte { return fmt.Appendf(nil, "%04d", 3*leaf) }

func newColdFile(t *testing.T) *coldFile {
	db := openBolt(t)
	must(t, db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket([]byte(bucket))
		b.FillPercent = 1
		for i := range 3 * coldLeaves {
			err = errors.Join(err, b.Put(fmt.Appendf(nil, "%04d", i), make([]byte, 1100)))
		}
		return err
	}))
	file, err := os.Open(db.Path())
	must(t, errors.Join(err, db.Close()))
	defer file.Close()
	must(t, errors.Join(file.Sync(), unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)))
	s := newest(t, file.Name())
	s.Load()
	f := &coldFile{t, s.Bucket(bucket), s.Bucket(bucket).rootPage()}
	if os.Getpagesize() != testPage || !f.isCold(coldLeaves/2) {
		t.Skip("single pages of a file in the temporary folder cannot be dropped from memory")
	}
	return f
}

func (f *coldFile) isCold(leaf int) bool {
	return !inMemory(f.bucket.s.mapping(run{f.root.child(leaf), 1}))
}

// expectInMemory waits for the leaves from first to last, and then wants no other to have come.
func (f *coldFile) expectInMemory(first, last int) {
	f.Helper()
	deadline := time.Now().Add(10 * time.Second)
	for leaf := first; leaf <= last; leaf++ {
		for f.isCold(leaf) {
			if time.Now().After(deadline) {
				f.Fatalf("leaf %d was not read", leaf)
			}
			time.Sleep(time.Millisecond)
		}
	}
	for leaf := range f.root.count {
		if (leaf < first || leaf > last) && !f.isCold(leaf) {
			f.Fatalf("leaf %d was read", leaf)
		}
	}
}

func TestACursorReadsAheadAlongItsCourseOnly(t *testing.T) {
	for name, c := range map[string]struct {
		Course
		first, last int
	}{
		"no course":        {Course{}, 50, 50},
		"so many entries":  {Course{Entries: 30}, 50, 60},
		"up to a key":      {Course{Entries: 1000, End: coldKey(70)}, 50, 69},
		"back to a key":    {Course{Entries: 1000, End: coldKey(20), Reverse: true}, 20, 50},
		"back to the edge": {Course{Entries: 1000, Reverse: true}, 0, 50},
	} {
		t.Run(name, func(t *testing.T) {
			f, waits := newColdFile(t), 0
			at := f.bucket.Cursor()
			at.Waited = func() { waits++ }
			at.Expect(c.Course)
			at.Seek(coldKey(50))
			f.expectInMemory(c.first, c.last)
			at.Seek(coldKey(c.first))
			at.Seek(coldKey(c.last))
			if waits != 1 {
				t.Fatalf("it waited %d times, for one cold leaf", waits)
			}
		})
	}
}

func TestAskingForAKeyReadsItsLeaf(t *testing.T) {
	f := newColdFile(t)
	at := f.bucket.Cursor()
	at.Waited = func() { t.Error("it waited") }
	if key, _ := at.Ask(coldKey(7)); key != nil {
		t.Fatalf("a cold leaf gave %q", key)
	}
	f.expectInMemory(7, 7)
	if key, _ := at.Ask(coldKey(7)); string(key) != string(coldKey(7)) {
		t.Fatalf("a leaf in memory gave %q", key)
	}
}
