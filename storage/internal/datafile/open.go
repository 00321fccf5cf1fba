package datafile

import (
	"errors"
	"iter"
	"os"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/disk/pages"
	"github.com/sgtdb/sgt/internal/wire"
)

// Open opens the file at path, which it creates or migrates if need be. It refuses a
// damaged one only if it cannot tell what that holds.
func Open(path string, mustExist bool, options Options) (*File, error) {
	f := &File{Options: options, Path: path}
	missing, err := disk.Missing(path, mustExist)
	if err != nil {
		return nil, err
	}
	err = disk.Guard(path, func() error {
		if missing {
			return f.create()
		}
		return f.open()
	})
	if err == nil {
		err = f.migrate()
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// openBolt keeps the list of free pages in the file. Otherwise bbolt would read
// the whole file at each start to find them.
func (f *File) openBolt(path string) (*bolt.DB, error) {
	options := disk.BoltOptions()
	options.NoFreelistSync, options.PageSize = false, pageBytes
	db, err := bolt.Open(path, 0o600, options)
	if err != nil {
		return nil, err
	}
	db.AllocSize = 1 << 20 // by which the file is ahead of its data
	if f.Opened != nil {
		f.Opened(db)
	}
	return db, nil
}

func (f *File) create() error {
	next, err := f.createNext()
	if err != nil {
		return err
	}
	return f.replace(next, head{checkpoint: new(wire.Checkpoint), totals: new(wire.FileTotals)})
}

func (f *File) open() (err error) {
	if err := disk.SyncInherited(f.Path); err != nil {
		return err
	}
	if f.pages, err = pages.Open(f.Path); err != nil {
		return err
	}
	snapshot, condition, err := f.pages.Newest()
	if err != nil {
		return err
	}
	s := &state{source: f.pages, pages: snapshot}
	f.now.Store(s)
	f.MayBeOld = condition.MayBeOld
	if err := f.inspect(s); err != nil {
		return err
	}
	if _, err := os.Stat(f.Path + brokenSuffix); err == nil {
		condition.Damage = errors.New("an earlier run found its structure broken")
	}
	if condition.Damage != nil {
		f.broken.CompareAndSwap(nil, &disk.DamageError{Path: f.Path, Cause: condition.Damage})
	}
	if err := disk.Remove(f.Path + disk.NextSuffix); err != nil || f.broken.Load() != nil {
		return err
	}
	if f.db, err = f.openBolt(f.Path); err != nil {
		return err
	}
	f.freeBytes.Store(uint64(f.db.Stats().FreePageN) * pageBytes)
	if s.format == firstFormat {
		return f.beginMigration(s.head)
	}
	return nil
}

// inspect fills in s as far as it can be trusted, and notes if it is broken.
func (f *File) inspect(s *state) error {
	var entries map[string][]byte
	_ = f.guard(s, func() error { // which takes note
		s.pages.Load()
		meta := s.pages.Bucket(metaBucket)
		if meta == nil {
			panic(errHead)
		}
		entries = metaEntries(meta.Vetter().All)
		if slices.ContainsFunc([]string{formatKey, checkpointKey}, func(key string) bool { return entries[key] == nil }) {
			panic(errHead)
		}
		return nil
	})
	if f.broken.Load() != nil {
		all := slices.Concat(bucketNames, []string{currentBucket1, oldBucket1})
		entries = metaEntries(s.salvage(all...).Entries(metaBucket, metaIntact))
	}
	h, whole, err := readHead(entries, s.pages.Transaction())
	if err != nil {
		return err
	}
	s.head = h
	_ = f.guard(s, func() error {
		if s.findBuckets(); !whole {
			panic(errHead)
		}
		s.pages.Audit()
		return nil
	})
	return nil
}

func metaEntries(all iter.Seq2[[]byte, []byte]) map[string][]byte {
	entries := map[string][]byte{}
	for key, value := range all {
		if metaIntact(key, value) {
			entries[string(key)] = value
		}
	}
	return entries
}

// createNext makes the file that is to replace f.
func (f *File) createNext() (*bolt.DB, error) {
	path := f.Path + disk.NextSuffix
	if err := disk.Remove(path); err != nil {
		return nil, err
	}
	next, err := f.openBolt(path)
	if err != nil {
		return nil, errors.Join(err, disk.Remove(path))
	}
	return next, nil
}

func (f *File) discardNext(next *bolt.DB) error {
	return errors.Join(next.Close(), disk.Remove(f.Path+disk.NextSuffix))
}

// writeHead stores h in db, and returns the state after that.
func writeHead(db *bolt.DB, file *pages.File, h head) (*state, error) {
	var id uint64
	err := db.Update(func(tx *bolt.Tx) error {
		id = uint64(tx.ID())
		return h.write(tx)
	})
	if err != nil {
		return nil, err
	}
	return stateAfter(file, id, h)
}

// replace gives next this head, and puts it in the file's place or else discards it.
func (f *File) replace(next *bolt.DB, h head) error {
	path := f.Path + disk.NextSuffix
	file, err := pages.Open(path)
	if err != nil {
		return errors.Join(err, f.discardNext(next))
	}
	var s *state
	err = disk.Guard(path, func() (err error) {
		if _, _, err = file.Newest(); err == nil {
			s, err = writeHead(next, file, h)
		}
		return err
	})
	if err == nil {
		err = disk.Rename(path, f.Path)
		f.failed = err // either file may be the one that a start finds
	}
	if err != nil {
		return errors.Join(err, file.Close(), f.discardNext(next))
	}
	oldDB, oldFile, previous := f.db, f.pages, f.previous
	f.db, f.pages, f.previous = next, file, nil
	last := f.publish(s)
	f.broken.Store(nil)
	return release(oldDB, oldFile, previous, last)
}
