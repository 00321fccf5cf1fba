package storage

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// fileFormat is the version of the layout of the buckets:
//
//	meta       the format, a wire.Checkpoint and the wire.FileTotals
//	keys       a chain: key -> its newest version, unless that is a delete
//	history    a chain: historyKey -> an overwritten version
//	overtaken  a chain, during a copy: key -> the seq of its first write since that began
//	chunks     number -> a piece of a large value
const fileFormat = 2

const (
	metaBucket      = "meta"
	keysBucket      = "keys"
	historyBucket   = "history"
	overtakenBucket = "overtaken"
	chunksBucket    = "chunks"

	formatKey     = "format"
	checkpointKey = "checkpoint"
	totalsKey     = "totals"

	pageBytes = 4096

	nextSuffix = ".next" // of a file that will replace the data file
)

var bucketNames = []string{metaBucket, keysBucket, historyBucket, overtakenBucket, chunksBucket}

// dataFile is the bbolt file. Any goroutine may view it, and one at a time may change it.
type dataFile struct {
	path     string
	txnBytes int

	// These stand in for a faulty disk.
	beforeRead   func()
	beforeCommit func() error

	replacing sync.RWMutex
	db        *bolt.DB

	totals     atomic.Pointer[wire.FileTotals]
	compaction *compaction // nil unless one is under way

	reads, writes stallMeter
	written       atomic.Uint64 // transactions
}

// openBolt keeps the list of free pages in the file. Otherwise bbolt would read
// the whole file at each start to find them.
func openBolt(path string) (*bolt.DB, error) {
	options := disk.BoltOptions()
	options.NoFreelistSync, options.PageSize = false, pageBytes
	db, err := bolt.Open(path, 0o600, options)
	if err == nil {
		db.AllocSize = 1 << 20 // by which the file is ahead of its data
	}
	return db, err
}

// openDisk returns a file that may still need migrate.
func openDisk(path string, mustExist bool) (*dataFile, *wire.Checkpoint, error) {
	if err := disk.PrepareBolt(path, mustExist); err != nil {
		return nil, nil, err
	}
	d, cp := &dataFile{path: path, txnBytes: txnBytes}, new(wire.Checkpoint)
	d.inject(nil)
	err := disk.Guard(path, func() (err error) {
		if d.db, err = openBolt(path); err != nil {
			return err
		}
		if err := errors.Join(disk.Remove(path+nextSuffix), d.db.Update(adoptFormat)); err != nil {
			return err
		}
		totals := new(wire.FileTotals)
		defer d.totals.Store(totals)
		return d.db.View(func(tx *bolt.Tx) error {
			meta := tx.Bucket([]byte(metaBucket))
			return errors.Join(getMeta(meta, checkpointKey, cp), getMeta(meta, totalsKey, totals))
		})
	})
	if err != nil && d.db != nil {
		err = errors.Join(err, d.db.Close())
	}
	return d, cp, err
}

func (d *dataFile) inject(faults *fault.Injector) {
	d.beforeCommit = faults.Disk
	d.beforeRead = func() {
		if faults.Faults().GetHungDisk() {
			_ = faults.Disk() // only a write can find the disk full
		}
	}
}

func adoptFormat(tx *bolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		return create(tx, new(wire.Checkpoint), new(wire.FileTotals))
	}
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil {
		panic(errors.New("it has no bucket named " + metaBucket))
	}
	switch format := meta.Get([]byte(formatKey)); {
	case len(format) != 1 || format[0] == 0:
		panic(errors.New("it names no format"))
	case format[0] == 1:
		return beginMigration(tx)
	case format[0] > fileFormat:
		return fmt.Errorf("it has format %d and this sgt reads format %d; upgrade sgt", format[0], fileFormat)
	}
	return nil
}

func create(tx *bolt.Tx, cp *wire.Checkpoint, totals *wire.FileTotals) error {
	for _, name := range bucketNames {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	t := newTxn(tx)
	t.totals = totals
	t.meta.put([]byte(formatKey), []byte{fileFormat})
	t.putMeta(checkpointKey, cp)
	return t.finish()
}

func (d *dataFile) view(f func(*txn)) error {
	defer d.reads.end(d.reads.begin())
	d.beforeRead()
	d.replacing.RLock()
	defer d.replacing.RUnlock()
	return disk.Guard(d.path, func() error {
		return d.db.View(func(tx *bolt.Tx) error {
			f(newTxn(tx))
			return nil
		})
	})
}

// update runs f in a transaction. f must stop once that is full.
func (d *dataFile) update(f func(*txn)) error {
	defer d.writes.end(d.writes.begin())
	totals := d.totals.Load().CloneVT()
	err := disk.Guard(d.path, func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			t := newTxn(tx)
			t.totals, t.limit, t.mirror = totals, d.txnBytes, d.compaction
			f(t)
			return errors.Join(t.finish(), d.beforeCommit())
		})
	})
	if err == nil {
		d.totals.Store(totals)
		d.written.Add(1)
	}
	d.compaction.follow(err)
	return err
}

// replace puts next, which must be synced, in the file's place.
func (d *dataFile) replace(next *bolt.DB) error {
	if err := disk.Rename(d.path+nextSuffix, d.path); err != nil {
		return errors.Join(err, next.Close())
	}
	d.replacing.Lock()
	old := d.db
	d.db = next
	d.replacing.Unlock()
	return old.Close()
}

// sizes returns the bytes of the file, and those of them that it can use again.
func (d *dataFile) sizes() (file, free uint64, err error) {
	info, err := os.Stat(d.path)
	if err != nil {
		return 0, 0, err
	}
	d.replacing.RLock()
	defer d.replacing.RUnlock()
	return uint64(info.Size()), min(uint64(d.db.Stats().FreeAlloc), uint64(info.Size())), nil
}
