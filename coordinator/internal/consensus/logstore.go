package consensus

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sgtdb/sgt/coordinator/internal/consensus/journal"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/disk"
)

// logStore is the Raft log on disk. It stops the node when the disk fails,
// because such a node would keep winning elections (raft#614) or keep its
// followers from holding one (raft#503).
//
// The term and the doubt are in the journal's header, under its checksum. raft.db
// has them too, for 0.2.
type logStore struct {
	*ballot
	writeMeter
	journal *journal.Log
	bolt    *raftboltdb.BoltStore // behind the journal
	path    string
	fail    func(error)
	faults  *fault.Injector

	inDoubt bool // when it was opened; see doubt
	span    atomic.Pointer[span]
	growth  growth

	// The latest large entry, which would be slow to decode; see pieceBytes.
	large atomic.Pointer[raft.Log]
}

// span is the entries that the log must have. It shrinks before a write and grows after it.
type span struct{ first, last uint64 } // zero if there are none

func (s span) has(index uint64) bool { return s.first <= index && index <= s.last && index > 0 }

func (s span) with(logs []*raft.Log) *span {
	if !s.has(logs[0].Index - 1) {
		s.first = logs[0].Index
	}
	return &span{s.first, logs[len(logs)-1].Index}
}

// without takes entries from either end.
func (s span) without(first, last uint64) *span {
	switch {
	case last < s.first || first > s.last:
	case first > s.first:
		s.last = first - 1
	case last < s.last:
		s.first = last + 1
	default:
		s = span{}
	}
	return &s
}

// journaled is set in raft.db once the journal exists, so that its loss is noticed.
var journaled = []byte("journaled")

// doubted is 1 in raft.db while the node is in doubt.
var doubted = []byte("doubted")

func openLogStore(dir string, returning bool, fail func(error), faults *fault.Injector) (*logStore, error) {
	s := &logStore{path: filepath.Join(dir, "raft.db"), fail: fail, faults: faults}
	if err := disk.PrepareBolt(s.path, returning); err != nil {
		return nil, err
	}
	err := disk.Guard(s.path, func() (err error) {
		s.bolt, err = raftboltdb.New(raftboltdb.Options{Path: s.path, BoltOptions: disk.BoltOptions(), MsgpackUseNewTimeFormat: true})
		return blame(s.path, err)
	})
	if err != nil {
		return nil, err
	}
	if err := disk.Guard(s.path, func() error { return s.openJournal(filepath.Join(dir, "raft.journal")) }); err != nil {
		return nil, errors.Join(err, s.bolt.Close())
	}
	return s, nil
}

// blame takes an error of reading for damage to path, unless it is the system's own.
func blame(path string, err error) error {
	system := errors.As(err, new(syscall.Errno)) && !errors.Is(err, fs.ErrNotExist)
	if err == nil || system || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	}
	return &disk.DamageError{Path: path, Cause: err}
}

func (s *logStore) openJournal(path string) (err error) {
	_, unset := s.bolt.Get(journaled)
	s.journal, err = journal.Open(path, sealedStore{s.bolt}, unset == nil, func() error { return s.bolt.Set(doubted, []byte{1}) })
	if errors.Is(err, journal.ErrStoreIsShort) {
		return blame(s.path, err)
	}
	if err != nil {
		return err
	}
	if err := s.load(unset != nil); err != nil {
		return errors.Join(err, s.journal.Close())
	}
	return nil
}

// load reads what both files know.
func (s *logStore) load(newJournal bool) error {
	if newJournal {
		if err := s.bolt.Set(journaled, []byte{1}); err != nil {
			return err
		}
	}
	witness := s.journal.Witness()
	term, _ := s.bolt.GetUint64([]byte(keyTerm)) // absent at first
	mark, _ := s.bolt.Get(doubted)               // absent in most folders
	s.ballot = newBallot(cmp.Or(witness.Term, term), s.setTerm)
	s.inDoubt = witness.InDoubt || bytes.Equal(mark, []byte{1})

	first, firstErr := s.journal.FirstIndex()
	last, lastErr := s.journal.LastIndex()
	s.span.Store(&span{first, last})
	return errors.Join(firstErr, lastErr, s.journal.Attest(func(w *journal.Witness) { w.Term, w.InDoubt = s.term, s.inDoubt }))
}

func (s *logStore) Close() error {
	return errors.Join(disk.Guard(s.path, s.journal.Close), s.bolt.Close())
}

// write is the way of every change to the disk.
func (s *logStore) write(change func() error) error {
	return s.time(func() error {
		return s.guard(func() error {
			if err := s.faults.Disk(); err != nil {
				return err
			}
			return change()
		})
	})
}

func (s *logStore) guard(f func() error) error {
	err := disk.Guard(s.path, f)
	if err != nil {
		s.fail(err)
	}
	return err
}

func (s *logStore) setTerm(term uint64) error {
	return s.write(func() error {
		if err := s.bolt.SetUint64([]byte(keyTerm), term); err != nil {
			return err
		}
		return s.journal.Attest(func(w *journal.Witness) { w.Term = term })
	})
}

func (s *logStore) endDoubt() error {
	return s.write(func() error {
		if err := s.bolt.Set(doubted, []byte{0}); err != nil {
			return err
		}
		return s.journal.Attest(func(w *journal.Witness) { w.InDoubt = false })
	})
}

func (s *logStore) FirstIndex() (uint64, error) { return s.span.Load().first, nil }
func (s *logStore) LastIndex() (uint64, error)  { return s.span.Load().last, nil }

func (s *logStore) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

func (s *logStore) StoreLogs(logs []*raft.Log) error {
	return s.write(func() error {
		if err := s.journal.StoreLogs(logs); err != nil {
			return err
		}
		for _, log := range logs {
			if isLarge(log) {
				s.large.Store(log)
			}
		}
		s.growth.add(logs...)
		s.span.Store(s.span.Load().with(logs))
		return nil
	})
}

func (s *logStore) DeleteRange(first, last uint64) error {
	return s.write(func() error {
		s.span.Store(s.span.Load().without(first, last))
		if large := s.large.Load(); large != nil && first <= large.Index && large.Index <= last {
			s.large.Store(nil)
		}
		return s.journal.DeleteRange(first, last)
	})
}

// GetLog keeps a damaged entry from reaching the state machine or a follower,
// and a lost one from making Raft panic.
func (s *logStore) GetLog(index uint64, log *raft.Log) error {
	for {
		before := s.span.Load()
		if !before.has(index) {
			return raft.ErrLogNotFound
		}
		err := s.read(index, log)
		if err == nil {
			return nil
		}
		if s.span.Load() == before { // or it may just have been deleted
			s.fail(err)
			return err
		}
	}
}

// read returns an entry that must exist.
func (s *logStore) read(index uint64, log *raft.Log) error {
	if large := s.large.Load(); large != nil && large.Index == index {
		*log = *large
		return nil
	}
	var unreadable error
	err := disk.Guard(s.path, func() error {
		if err := s.journal.GetLog(index, log); err != nil {
			return blame(s.path, fmt.Errorf("entry %d: %v", index, err)) //nolint:errorlint // it must not pass for ErrLogNotFound
		}
		if log.Type == raft.LogCommand {
			unreadable = state.CheckEntry(log.Data)
		}
		return nil
	})
	if errors.Is(unreadable, state.ErrChecksum) {
		return blame(s.path, unreadable)
	}
	if unreadable != nil {
		return fmt.Errorf("%s: %w", s.path, unreadable)
	}
	return err
}
