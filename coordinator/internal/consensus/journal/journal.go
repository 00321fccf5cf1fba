// Package journal makes an append to a Raft log cost one write and one sync.
// bbolt takes two syncs and several writes, and every commit waits for them.
//
// The newest entries are in a small file and in memory. When that is full they
// move to the store behind it, all in one transaction.
//
// The file also bears witness for that store, which has no checksums for its
// structure: damage there can undo its last write, or hide its last entries.
package journal

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/wire"
)

// maxFrameBytes is the size above which writing twice costs more than a sync.
const maxFrameBytes = 256 << 10

// Witness is what the file's header knows of the store. It is zero if 0.2 wrote the file.
type Witness struct {
	lastIndex uint64 // the store's log reaches at least so far

	Term    uint64
	InDoubt bool // Open sets it if it drops a write
}

// Log is a raft.LogStore. After a failed write it takes no other.
type Log struct {
	store raft.LogStore

	// The store changes only while the file is empty, apart from taking the file's
	// entries and those after them. So a crash at any time leaves a file that can be replayed.
	writing sync.Mutex
	file    *os.File
	salt    salt
	witness Witness
	end     int // of the last frame
	buffer  []byte
	failure error

	// The checksum of each page's first sector; one more stands for the file's end.
	sums       [fileBytes/pageBytes + 1]uint32
	firstStale uint32 // that of page 1 when the file was emptied

	mu   sync.RWMutex // the writer may read tail without it
	tail []*raft.Log  // what is in the file; consecutive
}

// ErrStoreIsShort says that the store has lost entries.
var ErrStoreIsShort = errors.New("it has lost its last entries")

// Open moves the entries of the file at path into store, and empties the file.
// If the last write is broken, it calls dropping before it drops that.
func Open(path string, store raft.LogStore, mustExist bool, dropping func() error) (*Log, error) {
	file, err := os.ReadFile(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && mustExist:
		err = &disk.DamageError{Path: path, Cause: errors.New("it is missing")}
	case missing:
		file, err = create(path)
	}
	if err != nil {
		return nil, err
	}
	l := &Log{store: store}
	if err := l.replay(path, file, dropping); err != nil {
		return nil, err
	}
	l.remember(file, 0)
	if l.file, err = os.OpenFile(path, os.O_WRONLY, 0); err != nil {
		return nil, err
	}
	if err := l.empty(); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	return l, nil
}

func (l *Log) replay(path string, file []byte, dropping func() error) error {
	c, err := decode(file)
	if errors.As(err, new(newerError)) {
		return fmt.Errorf("upgrade sgt, if a newer one has used this folder; otherwise %w", &disk.DamageError{Path: path, Cause: err})
	}
	if err != nil {
		return &disk.DamageError{Path: path, Cause: err}
	}
	stored, err := l.store.LastIndex()
	if err != nil {
		return err
	}
	if stored < c.witness.lastIndex {
		return fmt.Errorf("%w, %d to %d", ErrStoreIsShort, stored+1, c.witness.lastIndex)
	}
	l.witness = c.witness
	l.witness.lastIndex = stored
	if c.broken {
		l.witness.InDoubt = true
		if err := dropping(); err != nil {
			return err
		}
	}
	return l.storeBehind(c.logs)
}

// create returns the contents of a new file.
func create(path string) ([]byte, error) {
	header, err := encodeHeader(new(wire.Appended), salt{1})
	if err != nil {
		return nil, err
	}
	// Not zeros: a write that a disk has zeroed would look as if it had never begun.
	file := bytes.Repeat([]byte("unused. "), fileBytes/8)
	copy(file, header)
	return file, disk.Replace(path, func(w io.Writer) error {
		for page := range slices.Chunk(file, pageBytes) { // or the kernel would cache and sync larger units
			if _, err := w.Write(page); err != nil {
				return err
			}
		}
		return nil
	})
}

// Witness returns what the header has.
func (l *Log) Witness() Witness {
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.witness
}

// Attest changes what the header has, durably.
func (l *Log) Attest(change func(*Witness)) error {
	return l.change(func() error {
		before := l.witness
		change(&l.witness)
		if l.witness == before {
			return nil
		}
		return l.writeHeader()
	})
}

// Close leaves the file empty, unless a write has failed. The store stays open.
func (l *Log) Close() error {
	l.writing.Lock()
	failed := l.failure != nil
	l.writing.Unlock()
	if failed {
		return l.file.Close()
	}
	return errors.Join(l.change(l.drain), l.file.Close())
}

var errInterrupted = errors.New("an earlier write to the log was interrupted")

// change runs f as the only writer.
func (l *Log) change(f func() error) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.failure == nil {
		l.failure = errInterrupted // stays if the store panics
		l.failure = f()
	}
	return l.failure
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(log *raft.Log) error { return l.StoreLogs([]*raft.Log{log}) }

// StoreLogs implements raft.LogStore. It keeps the entries, which must be consecutive.
func (l *Log) StoreLogs(logs []*raft.Log) error {
	if len(logs) == 0 {
		return nil
	}
	a := appended(logs)
	a.Beyond = new(uint32) // of a fixed size
	size := frameHead + a.SizeVT()
	return l.change(func() (err error) {
		follows := len(l.tail) == 0 || logs[0].Index == l.tail[len(l.tail)-1].Index+1
		if !follows {
			if err := l.drain(); err != nil {
				return err
			}
		}
		if size > min(maxFrameBytes, fileBytes-l.end) {
			return l.drainWith(logs)
		}
		end := l.end + wholePages(size)
		*a.Beyond = l.sums[end/pageBytes]
		if l.buffer, err = encodeFrame(l.buffer, a, l.salt); err != nil {
			return err
		}
		if err := l.write(l.buffer, l.end); err != nil {
			return err
		}
		l.end = end
		l.setTail(append(l.tail, logs...))
		return nil
	})
}

func (l *Log) storeBehind(logs []*raft.Log) error {
	if len(logs) == 0 {
		return nil
	}
	l.witness.lastIndex = logs[len(logs)-1].Index
	return l.store.StoreLogs(logs)
}

func (l *Log) write(pages []byte, at int) error {
	if _, err := l.file.WriteAt(pages, int64(at)); err != nil {
		return err
	}
	l.remember(pages, at)
	return syncData(l.file)
}

// remember takes note of pages that the file has.
func (l *Log) remember(pages []byte, at int) {
	for i := 0; i < len(pages); i += pageBytes {
		l.sums[(at+i)/pageBytes] = sectorSum(pages[i:])
	}
}

func (l *Log) writeHeader() error {
	w := &wire.Witness{LastIndex: l.witness.lastIndex, Term: l.witness.Term, InDoubt: l.witness.InDoubt}
	page, err := encodeHeader(&wire.Appended{Beyond: &l.firstStale, Witness: w}, l.salt)
	if err != nil {
		return err
	}
	return l.write(page, 0)
}

func (l *Log) setTail(tail []*raft.Log) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tail = tail
}

// drain moves the tail to the store, and empties the file.
func (l *Log) drain() error {
	if len(l.tail) == 0 {
		return nil
	}
	return l.drainWith(nil)
}

// drainWith takes the entries that follow the tail along, in the same transaction.
func (l *Log) drainWith(next []*raft.Log) error {
	if err := l.storeBehind(slices.Concat(l.tail, next)); err != nil {
		return err
	}
	l.setTail(nil)
	return l.empty()
}

func (l *Log) empty() error {
	rand.Read(l.salt[:])
	l.end, l.firstStale = pageBytes, l.sums[1]
	return l.writeHeader()
}

// DeleteRange implements raft.LogStore.
func (l *Log) DeleteRange(first, last uint64) error {
	return l.change(func() error {
		if err := l.drain(); err != nil {
			return err
		}
		if last < l.witness.lastIndex {
			return l.store.DeleteRange(first, last)
		}
		return l.deleteLast(first, last)
	})
}

// deleteLast lets the header vouch for no entry while the store's log gets shorter.
func (l *Log) deleteLast(first, last uint64) (err error) {
	l.witness.lastIndex = 0
	if err := l.writeHeader(); err != nil {
		return err
	}
	if err := l.store.DeleteRange(first, last); err != nil {
		return err
	}
	if l.witness.lastIndex, err = l.store.LastIndex(); err != nil {
		return err
	}
	return l.writeHeader()
}

// newest must be called before the store is asked, since entries move that way.
func (l *Log) newest() []*raft.Log {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.tail
}

// GetLog implements raft.LogStore.
func (l *Log) GetLog(index uint64, log *raft.Log) error {
	if tail := l.newest(); len(tail) > 0 && index-tail[0].Index < uint64(len(tail)) {
		*log = *tail[index-tail[0].Index]
		return nil
	}
	return l.store.GetLog(index, log)
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	tail := l.newest()
	first, err := l.store.FirstIndex()
	if len(tail) > 0 && (first == 0 || tail[0].Index < first) {
		first = tail[0].Index
	}
	return first, err
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	tail := l.newest()
	last, err := l.store.LastIndex()
	if len(tail) > 0 {
		last = max(last, tail[len(tail)-1].Index)
	}
	return last, err
}
