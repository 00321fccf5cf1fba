package storage

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// fileFormat is the version of the layout of the three buckets:
//
//	meta     the format, and a wire.Checkpoint
//	current  key -> its newest version
//	old      oldKey -> an overwritten version, with the overwriter's seq in
//	         place of its own
//
// A deleted key stays in current while a reader may look before the delete, so
// that scans find it. It then has a marker in old, with seq 0 and the key as
// its value, by which the sweep finds it.
const fileFormat = 1

var (
	metaBucket    = []byte("meta")
	currentBucket = []byte("current")
	oldBucket     = []byte("old")
	formatKey     = []byte("format")
	checkpointKey = []byte("checkpoint")
)

// dataFile is the bbolt file.
type dataFile struct {
	db     *bolt.DB
	path   string
	faults *fault.Injector
}

// buckets is the file within one transaction.
type buckets struct {
	meta, current, old *bolt.Bucket

	// filed holds new old versions until settle. bbolt splits pages only at
	// commit, so many puts out of order take quadratic time.
	filed *[]filing
}

type filing struct{ under, record []byte }

func openDisk(path string, mustExist bool) (*dataFile, *wire.Checkpoint, error) {
	if err := disk.CheckBolt(path, mustExist); err != nil {
		return nil, nil, err
	}
	d, cp := &dataFile{path: path}, new(wire.Checkpoint)
	err := disk.Guard(path, func() (err error) {
		if d.db, err = bolt.Open(path, 0o600, disk.BoltOptions()); err != nil {
			return err
		}
		return d.db.Update(func(tx *bolt.Tx) error {
			meta := tx.Bucket(metaBucket)
			if meta == nil {
				return create(tx)
			}
			if format := meta.Get(formatKey); len(format) != 1 || format[0] != fileFormat {
				return fmt.Errorf("it has format %d and this sgt reads format %d; upgrade sgt", format, fileFormat)
			}
			return cp.UnmarshalVTUnsafe(bytes.Clone(mustUnseal(checkpointKey, meta.Get(checkpointKey)).value))
		})
	})
	if err != nil && d.db != nil {
		err = errors.Join(err, d.db.Close())
	}
	return d, cp, err
}

func create(tx *bolt.Tx) error {
	for _, name := range [][]byte{metaBucket, currentBucket, oldBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	b := bucketsOf(tx)
	return errors.Join(b.meta.Put(formatKey, []byte{fileFormat}), b.putCheckpoint(new(wire.Checkpoint)))
}

func bucketsOf(tx *bolt.Tx) buckets {
	return buckets{tx.Bucket(metaBucket), tx.Bucket(currentBucket), tx.Bucket(oldBucket), new([]filing)}
}

func (d *dataFile) view(f func(buckets)) error {
	return disk.Guard(d.path, func() error {
		return d.db.View(func(tx *bolt.Tx) error {
			f(bucketsOf(tx))
			return nil
		})
	})
}

func (d *dataFile) update(f func(buckets) error) error {
	return disk.Guard(d.path, func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			b := bucketsOf(tx)
			if err := f(b); err != nil {
				return err
			}
			return errors.Join(b.settle(), d.faults.Disk())
		})
	})
}

func (b buckets) file(key []byte, seq uint64, v version) {
	under := oldKey(key, seq)
	*b.filed = append(*b.filed, filing{under, seal(under, v)})
}

func (b buckets) settle() error {
	slices.SortFunc(*b.filed, func(x, y filing) int { return bytes.Compare(x.under, y.under) })
	for _, f := range *b.filed {
		if err := b.old.Put(f.under, f.record); err != nil {
			return err
		}
	}
	return nil
}

func (b buckets) putCheckpoint(cp *wire.Checkpoint) error {
	body, err := cp.MarshalVT()
	if err != nil {
		return err
	}
	return b.meta.Put(checkpointKey, seal(checkpointKey, version{value: body}))
}

// versionAt returns what key held at position, given its record in current.
func (b buckets) versionAt(key, record []byte, position uint64) version {
	if record == nil {
		return absent
	}
	if v := mustUnseal(key, record); v.seq <= position {
		return v
	}
	next := oldKey(key, position+1)
	c := b.old.Cursor()
	under, record := seekBefore(c, next)
	if !bytes.HasPrefix(under, next[:oldPrefixLen]) {
		return absent
	}
	v := mustUnseal(under, record)
	if v.seq <= position { // overwritten, by a delete that is gone; or a marker
		return absent
	}
	v.seq = oldSeq(under)
	return v
}

// seekBefore moves c to the last key before bound.
func seekBefore(c *bolt.Cursor, bound []byte) (key, value []byte) {
	if len(bound) > 0 {
		if key, _ := c.Seek(bound); key != nil {
			return c.Prev()
		}
	}
	return c.Last()
}

// write stores a chain of versions that are newer than any in the file.
func (b buckets) write(key []byte, newest *version, keep retention) error {
	oldest := b.putOlder(key, newest, keep)
	if keep.needs(0, oldest.seq) {
		if record := b.current.Get(key); record != nil {
			b.putOld(key, mustUnseal(key, record), oldest.seq, keep)
		}
	}
	return b.putCurrent(key, *newest, keep)
}

// backfill stores a chain of versions that are older than any in the file.
func (b buckets) backfill(key []byte, newest *version, keep retention) error {
	b.putOlder(key, newest, keep)
	record := b.current.Get(key)
	if record == nil {
		return b.putCurrent(key, *newest, keep)
	}
	until := mustUnseal(key, record).seq
	first := oldKey(key, 0)
	if under, _ := b.old.Cursor().Seek(first); bytes.HasPrefix(under, first[:oldPrefixLen]) {
		until = oldSeq(under)
	}
	b.putOld(key, *newest, until, keep)
	return nil
}

func (b buckets) putCurrent(key []byte, v version, keep retention) error {
	if v.deleted {
		if !keep.needs(0, v.seq) {
			return b.current.Delete(key)
		}
		b.file(key, v.seq, version{value: key, deleted: true})
	}
	return b.current.Put(key, seal(key, v))
}

// putOlder stores all of a chain but its head, and returns its end.
func (b buckets) putOlder(key []byte, v *version, keep retention) *version {
	for ; v.older != nil; v = v.older {
		b.putOld(key, *v.older, v.seq, keep)
	}
	return v
}

func (b buckets) putOld(key []byte, v version, until uint64, keep retention) {
	if keep.needs(v.seq, until) {
		b.file(key, v.seq, version{seq: until, value: v.value, deleted: v.deleted})
	}
}

// sweep drops what keep does not need, among budget old versions from the key
// from on. It returns where to go on, or nil at the end.
func (b buckets) sweep(from []byte, budget int, keep retention) ([]byte, error) {
	var dead, deadKeys [][]byte // deleting under a cursor can skip a key
	c := b.old.Cursor()
	under, record := c.Seek(from)
	for ; under != nil && budget > 0; under, record = c.Next() {
		budget--
		seq, v := oldSeq(under), mustUnseal(under, record)
		if marker := v.seq == 0; marker && !keep.needs(0, seq) {
			dead = append(dead, under)
			if now := b.current.Get(v.value); now != nil && mustUnseal(v.value, now).seq == seq {
				deadKeys = append(deadKeys, v.value)
			}
		} else if !marker && !keep.needs(seq, v.seq) {
			dead = append(dead, under)
		}
	}
	return bytes.Clone(under), errors.Join(deleteAll(b.old, dead), deleteAll(b.current, deadKeys))
}

// purge drops the keys in slots, among budget keys of bucket from the key from
// on. It returns where to go on, or nil at the end.
func purge(bucket *bolt.Bucket, slotOf func([]byte) wire.Slot, slots wire.Slots, from []byte, budget int) ([]byte, error) {
	var dead [][]byte
	c := bucket.Cursor()
	key, _ := c.Seek(from)
	for ; key != nil && budget > 0; key, _ = c.Next() {
		budget--
		if slots.Has(slotOf(key)) {
			dead = append(dead, key)
		}
	}
	return bytes.Clone(key), deleteAll(bucket, dead)
}

func deleteAll(bucket *bolt.Bucket, keys [][]byte) error {
	for _, key := range keys {
		if err := bucket.Delete(key); err != nil {
			return err
		}
	}
	return nil
}
