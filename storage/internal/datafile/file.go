// Package datafile is a storage node's file: its format, and all that reads, changes,
// compacts and mends it. It has no goroutine, and knows nothing of other nodes.
//
// Its invariants:
//
//   - Every version that a read returns is right. A version that the file lacks
//     either makes the read fail, or lies in a hole; see holes.go.
//   - bbolt only writes, and only to pages that have just been vetted. Once the
//     structure is found broken, nothing writes to the file until it is rebuilt.
//
// Within the package damage is reported by a panic, which File.guard catches.
package datafile

import (
	"cmp"
	"errors"
	"os"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/disk/pages"
	"github.com/sgtdb/sgt/internal/wire"
)

// Options is how a File behaves. The functions may be nil.
type Options struct {
	// TxnBytes is the heap at which a transaction is full. bbolt builds there every
	// page that a transaction changes, so the bytes written say little about it.
	TxnBytes int

	Migrating func() // is called before a file of an older format is migrated
	Damaged   func() // is called whenever there is work for Repair

	// These are for tests, and stand in for a faulty disk.
	BeforeRead  func()
	BeforeWrite func() error
	Opened      func(*bolt.DB)
}

// File is the data file. Any goroutine may view it, and one at a time may change it.
type File struct {
	Options
	Path string
	// MayBeOld says that the file may have lost its last transaction, and have parts of the next.
	MayBeOld bool

	Reads, Writes StallMeter
	written       atomic.Uint64 // transactions
	freeBytes     atomic.Uint64

	mu  sync.Mutex // is held to enter or replace now
	now atomic.Pointer[state]

	broken  atomic.Pointer[disk.DamageError] // the structure
	suspect atomic.Pointer[flaw]

	// Only the writer uses these.
	db         *bolt.DB // nil if the file was broken when it was opened
	pages      *pages.File
	previous   *state      // which may still have readers
	compaction *compaction // nil unless one is under way
	failed     error       // of a write; a later one would leave a gap
	closed     bool        // also under mu
}

// guard runs do, and takes note of the damage that it meets in s.
func (f *File) guard(s *state, do func() error) error {
	err := disk.Guard(f.Path, do)
	var damage *disk.DamageError
	if !errors.As(err, &damage) || damage.Path != f.Path {
		return err
	}
	var found *flaw
	f.mu.Lock()
	switch {
	case s.source != f.now.Load().source: // that file has been replaced
	case errors.As(damage.Cause, &found):
		found.state = s
		f.suspect.Store(found)
	default:
		f.broken.CompareAndSwap(nil, damage)
	}
	f.mu.Unlock()
	if f.Damaged != nil {
		f.Damaged()
	}
	return err
}

// IsDamage reports whether err is damage to f, which Repair will see to.
func (f *File) IsDamage(err error) bool {
	var damage *disk.DamageError
	return errors.As(err, &damage) && damage.Path == f.Path
}

// View runs read on the file as the last transaction left it.
func (f *File) View(read func(*View)) error { return f.view(false, read) }

func (f *File) view(vet bool, read func(*View)) error {
	op := f.Reads.begin()
	defer op.end()
	if f.BeforeRead != nil {
		f.BeforeRead()
	}
	f.mu.Lock()
	if f.closed {
		f.mu.Unlock()
		return os.ErrClosed
	}
	s := f.now.Load()
	s.readers.Add(1)
	f.mu.Unlock()
	defer s.readers.Done()
	return f.guard(s, func() error {
		read(s.view(op, vet))
		return nil
	})
}

// Writable returns why Update would fail at once, or nil.
func (f *File) Writable() error {
	if damage := f.broken.Load(); damage != nil && f.failed == nil {
		return damage
	}
	return f.failed
}

// Update runs change in a transaction, and change must stop once that is full. After
// damage the file is as it was. After any other error it takes no more writes.
func (f *File) Update(change func(*Txn)) error {
	if err := f.Writable(); err != nil {
		return err
	}
	if f.previous != nil { // bbolt is about to reuse its pages
		f.previous.readers.Wait()
	}
	op := f.Writes.begin()
	defer op.end()
	s := f.now.Load()
	var next *state
	err := f.guard(s, func() (err error) {
		if err = f.beforeWrite(); err == nil {
			next, err = f.commit(s, op, change)
		}
		return err
	})
	f.compaction.follow(err)
	switch {
	case err == nil:
		f.previous = f.publish(next)
	case !f.IsDamage(err):
		f.failed = err
	}
	return err
}

func (f *File) beforeWrite() error {
	if f.BeforeWrite == nil {
		return nil
	}
	return f.BeforeWrite()
}

// commit avoids bbolt's Update, which after a panic reads the list of free pages again, unchecked.
func (f *File) commit(s *state, op *operation, change func(*Txn)) (*state, error) {
	s.pages.VetHead()
	tx, err := f.db.Begin(true)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback() //nolint:errcheck // it has no effect after Commit
	t, id := newTxn(s.view(op, true), tx, f.TxnBytes, f.compaction), uint64(tx.ID())
	change(t)
	if err := t.finish(); err != nil {
		return nil, err
	}
	if err := tx.Commit(); err != nil {
		return nil, err
	}
	return stateAfter(f.pages, id, t.head)
}

// publish returns the state that next replaces.
func (f *File) publish(next *state) *state {
	f.written.Add(1)
	f.freeBytes.Store(uint64(f.db.Stats().FreeAlloc))
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.now.Swap(next)
}

// release closes a file, once nobody reads it any more.
func release(db *bolt.DB, file *pages.File, states ...*state) (err error) {
	for _, s := range states {
		if s != nil {
			s.readers.Wait()
		}
	}
	if db != nil {
		err = db.Close()
	}
	if file != nil {
		err = cmp.Or(err, file.Close())
	}
	return err
}

// Close waits for the reads that are under way.
func (f *File) Close() error {
	f.mu.Lock()
	was := f.closed
	f.closed, f.failed = true, os.ErrClosed
	f.mu.Unlock()
	if was {
		return nil
	}
	return release(f.db, f.pages, f.previous, f.now.Load())
}

// Checkpoint returns what the file says about itself. The caller must not change it.
func (f *File) Checkpoint() *wire.Checkpoint { return f.now.Load().checkpoint }

// Keys counts the keys that exist.
func (f *File) Keys() uint64 { return f.now.Load().totals.Keys }

// HoledAt is that of a View.
func (f *File) HoledAt() uint64 { return f.now.Load().totals.HoledAt }

// Written counts the transactions since Open.
func (f *File) Written() uint64 { return f.written.Load() }

// Sizes returns the bytes of the file, and those of them that it can use again.
func (f *File) Sizes() (file, free uint64, err error) {
	info, err := os.Stat(f.Path)
	if err != nil {
		return 0, 0, err
	}
	return uint64(info.Size()), min(f.freeBytes.Load(), uint64(info.Size())), nil
}
