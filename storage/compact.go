package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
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
		tx.Bucket([]byte(chunksBucket)).FillPercent = 1
		for _, ch := range changes {
			if b := tx.Bucket(asBytes(ch.bucket)); ch.value == nil {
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

// step copies a transaction's worth of entries from d.
func (c *compaction) step(d *dataFile) error {
	defer d.writes.end(d.writes.begin())
	defer d.written.Add(1)
	return disk.Guard(d.path, func() error {
		return d.db.View(func(old *bolt.Tx) error {
			var entries []change
			name, at := c.left[0], old.Bucket([]byte(c.left[0])).Cursor()
			key, value := at.Seek(c.from)
			for size := 0; key != nil && size < d.txnBytes; key, value = at.Next() {
				if bytes.Compare(key, c.from) < 0 || len(key)+len(value) > 2*bolt.MaxKeySize {
					panic(errGap)
				}
				entries, c.from = append(entries, change{key: key, value: value}), key
				size += putBytes(len(key) + len(value))
			}
			if c.from = bytes.Clone(key); key == nil {
				c.left = c.left[1:]
			}
			c.update(func(tx *bolt.Tx) (err error) {
				b := tx.Bucket([]byte(name))
				b.FillPercent = 1
				for _, e := range entries {
					err = cmp.Or(err, b.Put(e.key, e.value))
				}
				if len(c.left) == 0 {
					err = cmp.Or(err, copySequences(old, tx))
				}
				return cmp.Or(err, d.beforeCommit())
			})
			return nil
		})
	})
}

func copySequences(from, to *bolt.Tx) error {
	return from.ForEach(func(name []byte, b *bolt.Bucket) error { return to.Bucket(name).SetSequence(b.Sequence()) })
}

// createNext makes the file that is to replace d.
func (d *dataFile) createNext(cp *wire.Checkpoint) (*bolt.DB, error) {
	path := d.path + nextSuffix
	if err := disk.Remove(path); err != nil {
		return nil, err
	}
	next, err := openBolt(path)
	if err != nil {
		return nil, errors.Join(err, disk.Remove(path))
	}
	if err := next.Update(func(tx *bolt.Tx) error { return create(tx, cp, new(wire.FileTotals)) }); err != nil {
		return nil, errors.Join(err, next.Close(), disk.Remove(path))
	}
	return next, nil
}

// abandonCompaction ends the compaction, if there is one, and leaves the old file in place.
func (d *dataFile) abandonCompaction(cause error) error {
	c := d.compaction
	if c == nil {
		return nil
	}
	d.compaction, c.err = nil, cause
	return errors.Join(c.next.Close(), disk.Remove(d.path+nextSuffix))
}

// compact replaces the file with one that has no free pages. It gives up, and
// changes nothing, once proceed returns an error.
func (s *store) compact(proceed func() error) (err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	d, c := s.disk, &compaction{left: bucketNames}
	if d.compaction != nil {
		return errors.New("it is being compacted already")
	}
	if c.next, err = d.createNext(new(wire.Checkpoint)); err != nil {
		return err
	}
	for d.compaction = c; len(c.left) > 0 && c.err == nil; c.owed-- {
		if err := cmp.Or(s.broken, proceed()); err != nil {
			c.err = err
		} else if err := c.step(d); err != nil {
			c.err = err
		} else if c.owed <= 0 && len(c.left) > 0 {
			c.owed = 1
			s.writing.Unlock()
			s.writing.Lock() // lets a flush in
		}
	}
	switch {
	case d.compaction != c:
		return c.err
	case c.err != nil:
		return errors.Join(c.err, d.abandonCompaction(c.err))
	}
	d.compaction = nil
	s.broken = d.replace(c.next) // after an error, either file may be the one that a start finds
	return s.broken
}

// Compact gives the file's free pages back to the file system, while the node serves.
func (s service) Compact(_ *wire.CompactRequest, stream rpc.Storage_CompactServer) error {
	out := link.NewSender(stream.Send, nil)
	defer out.Close()
	result, err := s.compact(stream.Context())
	if err != nil {
		return err
	}
	s.log.Info("compacted", "bytes_before", result.BytesBefore, "bytes_after", result.BytesAfter)
	return out.Send(result)
}

func (s *Storage) compact(ctx context.Context) (*wire.Compaction, error) {
	if err := s.local(s.store.flush()); err != nil { // so that recent deletes count
		return nil, err
	}
	before, err := s.measureSpace()
	if err != nil {
		return nil, err
	}
	// It may use half of the reserve, and leaves the rest to flushes.
	if need := before.file - before.freeInFile + before.reserve()/2; need > before.freeOnDisk {
		return nil, fmt.Errorf("a compaction needs %s free on its disk, which has %s; new values use the %s that are free in its file all the same",
			mebibytes(need), mebibytes(before.freeOnDisk), mebibytes(before.freeInFile))
	}
	err = s.store.compact(func() error {
		if now := s.space.Load(); now.usable() < now.reserve()/2 {
			return errors.New("its disk has filled up during the compaction")
		}
		return ctx.Err()
	})
	if err != nil {
		s.noteDamage(err)
		return nil, err
	}
	after, err := s.measureSpace()
	return &wire.Compaction{BytesBefore: before.file, BytesAfter: after.file}, err
}
