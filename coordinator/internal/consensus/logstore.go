package consensus

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/sgtdb/sgt/coordinator/internal/consensus/journal"
	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/disk"
	"github.com/sgtdb/sgt/internal/link"
)

const (
	// What stays in the log after a snapshot, for followers that are a little behind.
	minTrailing = 16
	maxTrailing = 4096
)

// logStore is the Raft log on disk. It stops the node when the disk fails,
// because such a node would keep winning elections (raft#614) or keep its
// followers from holding one (raft#503). It also measures the log in bytes,
// which Raft does not.
type logStore struct {
	*journal.Log
	*ballot
	writeMeter
	bolt   *raftboltdb.BoltStore // behind both
	path   string
	fail   func(error)
	faults *fault.Injector

	inDoubt bool // when it was opened; see doubt

	// The latest large entry, which would be slow to decode; see pieceBytes.
	large atomic.Pointer[raft.Log]

	mu    sync.Mutex
	grown int64            // bytes since the last snapshot
	sizes [maxTrailing]int // of the latest entries, by index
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
		return err
	})
	if err != nil {
		return nil, err
	}
	err = disk.Guard(s.path, func() (err error) {
		if s.ballot, err = openBallot(s.bolt, s.write); err != nil {
			return err
		}
		_, unset := s.bolt.Get(journaled)
		s.Log, err = journal.Open(filepath.Join(dir, "raft.journal"), s.bolt, unset == nil, func() error { return s.setDoubt(true) })
		if err == nil && unset != nil {
			err = s.bolt.Set(journaled, []byte{1})
		}
		mark, _ := s.bolt.Get(doubted) // absent in most folders
		s.inDoubt = bytes.Equal(mark, []byte{1})
		return err
	})
	if err != nil {
		return nil, errors.Join(err, s.bolt.Close())
	}
	return s, nil
}

func (s *logStore) Close() error {
	return errors.Join(disk.Guard(s.path, s.Log.Close), s.bolt.Close())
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

func (s *logStore) setDoubt(held bool) error {
	mark := []byte{0}
	if held {
		mark[0] = 1
	}
	return s.write(func() error { return s.bolt.Set(doubted, mark) })
}

func (s *logStore) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

func (s *logStore) StoreLogs(logs []*raft.Log) error {
	err := s.write(func() error { return s.Log.StoreLogs(logs) })
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, log := range logs {
		if err == nil && isLarge(log) {
			s.large.Store(log)
		}
		const entryOverhead = 1024 // in a bbolt page
		s.sizes[log.Index%maxTrailing] = len(log.Data) + entryOverhead
		s.grown += int64(len(log.Data)) + entryOverhead
	}
	return err
}

// GetLog keeps a damaged entry from reaching the state machine or a follower.
func (s *logStore) GetLog(index uint64, log *raft.Log) error {
	if large := s.large.Load(); large != nil && large.Index == index {
		*log = *large
		return nil
	}
	var absent error
	err := s.guard(func() error {
		err := s.Log.GetLog(index, log)
		if errors.Is(err, raft.ErrLogNotFound) {
			absent = err // which Raft compares with ==
			return nil
		}
		if err == nil && log.Type == raft.LogCommand {
			if err = state.CheckEntry(log.Data); !errors.Is(err, state.ErrChecksum) {
				return err
			}
		}
		if err != nil {
			return &disk.DamageError{Path: s.path, Cause: err}
		}
		return nil
	})
	return cmp.Or(err, absent)
}

func (s *logStore) DeleteRange(first, last uint64) error {
	if large := s.large.Load(); large != nil && first <= large.Index && large.Index <= last {
		s.large.CompareAndSwap(large, nil)
	}
	return s.write(func() error { return s.Log.DeleteRange(first, last) })
}

func (s *logStore) guard(f func() error) error {
	err := disk.Guard(s.path, f)
	if err != nil {
		s.fail(err)
	}
	return err
}

// measure counts the entries that an earlier run left after its last snapshot.
func (s *logStore) measure(snapshot uint64) error {
	last, err := s.LastIndex()
	for index := snapshot + 1; err == nil && index <= last; index++ {
		var log raft.Log
		err = s.GetLog(index, &log)
		s.grown += int64(len(log.Data))
	}
	return err
}

// due reports whether the log has grown by limit, and if so starts the count
// again and says how many entries make up a quarter of that.
func (s *logStore) due(limit int64, last uint64) (trailing uint64, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grown < limit {
		return 0, false
	}
	s.grown = 0
	for size := int64(0); trailing < min(last, maxTrailing) && size < limit/4; trailing++ {
		size += int64(s.sizes[(last-trailing)%maxTrailing])
	}
	return max(trailing, minTrailing), true
}

// compact snapshots the state and cuts the log each time the log has grown by
// the limit, or by the size of the state if that is more.
func (c *Node) compact(ctx context.Context, r *raft.Raft) {
	for link.Sleep(ctx, tickEvery) {
		now := c.state.View()
		stateBytes := (now.Backlog.BytesAfter(0)+int64(now.Expiring.Bytes))/2 + int64(now.Backlog.HistoryBytes) + now.Changes.Bytes
		trailing, ok := c.store.due(max(c.logBytes, stateBytes), r.LastIndex())
		if !ok && !c.store.faults.Armed(fault.MidSnapshot) {
			continue
		}
		err := c.reload(r, func(cfg *raft.ReloadableConfig) { cfg.TrailingLogs = trailing })
		if err == nil {
			err = await(ctx, func() raft.Future { return r.Snapshot() })
		}
		if err != nil && ctx.Err() == nil {
			c.log.Warn("cannot compact the log yet", "error", err)
		}
	}
}
