package datafile

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
)

// compaction copies the file's entries into a new one, bucket by bucket and in
// order, between other writes. What those change in the part that it has copied,
// it changes too. The entries keep their checksums and links, so damage still shows.
type compaction struct {
	next    *bolt.DB
	left    []string // buckets
	from    []byte   // in left[0]
	changes []change // of the transaction under way
	owed    int      // steps, to keep ahead of the other writes
	err     error
}

type change struct {
	bucket     string
	key, value []byte // nil for a delete
}

// note hears of each change to the old file. Like follow, it does nothing on nil.
func (c *compaction) note(bucket string, key, value []byte) {
	if c == nil {
		return
	}
	if i := slices.Index(c.left, bucket); i < 0 || i == 0 && bytes.Compare(key, c.from) < 0 {
		c.changes = append(c.changes, change{bucket, bytes.Clone(key), bytes.Clone(value)})
	}
}

// follow makes the noted changes, once their transaction has ended with err.
func (c *compaction) follow(err error) {
	if c == nil {
		return
	}
	changes := c.changes
	c.changes, c.owed = nil, c.owed+1
	if c.err = cmp.Or(c.err, err); c.err != nil {
		return
	}
	c.update(func(tx *bolt.Tx) (err error) {
		for _, ch := range changes {
			b := tx.Bucket([]byte(ch.bucket))
			if ch.bucket == chunksBucket {
				b.FillPercent = 1
			}
			if ch.value == nil {
				err = cmp.Or(err, b.Delete(ch.key))
			} else {
				err = cmp.Or(err, b.Put(ch.key, ch.value))
			}
		}
		return err
	})
}

func (c *compaction) update(f func(*bolt.Tx) error) {
	c.err = disk.Guard(c.next.Path(), func() error { return c.next.Update(f) })
}

// step copies a transaction's worth of entries from f.
func (c *compaction) step(f *File) {
	op := f.Writes.begin()
	defer op.end()
	defer f.written.Add(1)
	s, name := f.now.Load(), c.left[0]
	var entries []entry
	c.err = f.guard(s, func() error {
		if err := f.beforeWrite(); err != nil {
			return err
		}
		at := s.buckets[name].Vetter()
		at.Waited = op.gotPage
		at.Expect(toTheEnd)
		key, value := at.Seek(c.from)
		for size := 0; key != nil && size < f.TxnBytes; key, value = at.Next() {
			if name != chunksBucket && !sumMatches(key, value) {
				panic(place{name, key}.flaw(badChecksum))
			}
			entries = append(entries, entry{key, value})
			size += putBytes(len(key) + len(value))
		}
		if c.from = bytes.Clone(key); key == nil {
			c.left = c.left[1:]
		}
		return nil
	})
	if c.err != nil {
		return
	}
	c.update(func(tx *bolt.Tx) error {
		err := fill(tx, name, entries, 0)
		for _, copied := range compacted {
			if len(c.left) == 0 {
				err = cmp.Or(err, tx.Bucket([]byte(copied)).SetSequence(s.buckets[copied].Sequence))
			}
		}
		return err
	})
}

// compacted are the buckets that a compaction copies. It writes meta afresh.
var compacted = []string{keysBucket, historyBucket, overtakenBucket, chunksBucket}

// abandonCompaction ends the compaction, if there is one, and leaves the old file in place.
func (f *File) abandonCompaction(cause error) error {
	c := f.compaction
	if c == nil {
		return nil
	}
	f.compaction, c.err = nil, cause
	return f.discardNext(c.next)
}

// Compact replaces the file with one that has no free pages. It calls yield to let
// other writes in. It gives up, and changes nothing, once proceed returns an error.
func (f *File) Compact(proceed func() error, yield func()) (err error) {
	if f.compaction != nil {
		return errors.New("it is being compacted already")
	}
	c := &compaction{left: compacted}
	if c.next, err = f.createNext(); err != nil {
		return err
	}
	for f.compaction = c; len(c.left) > 0 && c.err == nil; c.owed-- {
		if err := cmp.Or(proceed(), f.Writable(), c.err); err != nil {
			c.err = err
		} else if c.step(f); c.err == nil && c.owed <= 0 && len(c.left) > 0 {
			c.owed = 1
			yield()
		}
	}
	switch {
	case f.compaction != c:
		return c.err
	case c.err != nil || f.Writable() != nil:
		return errors.Join(cmp.Or(c.err, f.Writable()), f.abandonCompaction(c.err))
	}
	f.compaction = nil
	return f.replace(c.next, f.now.Load().head)
}
