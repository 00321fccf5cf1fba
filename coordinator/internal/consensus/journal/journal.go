// Package journal makes an append to a Raft log cost one write and one sync.
// bbolt takes two syncs and several writes, and every commit waits for them.
//
// The newest entries are in a small file and in memory. When that is full they
// move to the store behind it, all in one transaction.
package journal

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/disk"
)

// maxFrameBytes is the size above which writing twice costs more than a sync.
const maxFrameBytes = 256 << 10

// Log is a raft.LogStore. After a failed write it takes no other.
type Log struct {
	store raft.LogStore

	// The store changes only while the file is empty, apart from taking the
	// file's entries. So a crash at any time leaves a file that can be replayed.
	writing sync.Mutex
	file    *os.File
	salt    salt
	end     int // of the last frame
	buffer  []byte
	failure error

	mu   sync.RWMutex // the writer may read tail without it
	tail []*raft.Log  // what is in the file; consecutive
}

// Open moves the entries of the file at path into store, and empties the file.
// If the last write is broken, it calls dropping before it drops that.
func Open(path string, store raft.LogStore, mustExist bool, dropping func() error) (*Log, error) {
	l := &Log{store: store}
	file, err := os.ReadFile(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && mustExist:
		err = &disk.DamageError{Path: path, Cause: errors.New("it is missing")}
	case missing:
		err = disk.Replace(path, blank)
	case err == nil:
		err = replay(path, file, store, dropping)
	}
	if err == nil {
		l.file, err = os.OpenFile(path, os.O_WRONLY, 0)
	}
	if err != nil {
		return nil, err
	}
	if err := l.empty(); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	return l, nil
}

func replay(path string, file []byte, store raft.LogStore, dropping func() error) error {
	logs, broken, err := decode(file)
	switch {
	case errors.As(err, new(newerError)):
		return fmt.Errorf("cannot read %s: %w", path, err)
	case err != nil:
		return &disk.DamageError{Path: path, Cause: err}
	case broken:
		err = dropping()
	}
	if err != nil || len(logs) == 0 {
		return err
	}
	return store.StoreLogs(logs)
}

// blank writes a page at a time, or the kernel would cache and sync larger units.
func blank(w io.Writer) error {
	_, err := w.Write(encodeHeader(salt{1})) // not the zeros that follow
	for at, page := pageBytes, make([]byte, pageBytes); err == nil && at < fileBytes; at += pageBytes {
		_, err = w.Write(page)
	}
	return err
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
	size := frameHead + a.SizeVT()
	return l.change(func() (err error) {
		follows := len(l.tail) == 0 || logs[0].Index == l.tail[len(l.tail)-1].Index+1
		if !follows || size > min(maxFrameBytes, fileBytes-l.end) {
			if err := l.drain(); err != nil {
				return err
			}
		}
		if size > maxFrameBytes {
			return l.store.StoreLogs(logs)
		}
		if l.buffer, err = encodeFrame(l.buffer, a, l.salt); err != nil {
			return err
		}
		if err := l.write(l.buffer, l.end); err != nil {
			return err
		}
		l.setTail(append(l.tail, logs...))
		return nil
	})
}

func (l *Log) write(pages []byte, at int) error {
	if _, err := l.file.WriteAt(pages, int64(at)); err != nil {
		return err
	}
	l.end = at + len(pages)
	return syncData(l.file)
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
	if err := l.store.StoreLogs(l.tail); err != nil {
		return err
	}
	l.setTail(nil)
	return l.empty()
}

func (l *Log) empty() error {
	rand.Read(l.salt[:])
	return l.write(encodeHeader(l.salt), 0)
}

// DeleteRange implements raft.LogStore.
func (l *Log) DeleteRange(first, last uint64) error {
	return l.change(func() error {
		if err := l.drain(); err != nil {
			return err
		}
		return l.store.DeleteRange(first, last)
	})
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
