package consensus

import (
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// stores is what Raft keeps on disk.
type stores interface {
	raft.LogStore
	raft.StableStore
}

// overlap lets a leader write an entry to its own disk while its followers
// write it to theirs. Raft would do one after the other.
//
// Raft counts the leader's copy as soon as StoreLogs returns, so the entry must
// not commit on that alone. Two rules see to it:
//
//   - A write overlaps only if a majority needs another voter, and the transport
//     holds back that voter's answer until awaitDurable.
//   - Everything else waits for the write. A deposed leader stores the new term
//     before it answers anybody, so it never vouches for an entry that it lacks.
type overlap struct {
	disk stores
	// shared reports whether this node leads, and is not the only voter.
	shared func() bool

	last    atomic.Pointer[write] // Raft starts one at a time
	durable atomic.Uint64
}

type write struct {
	done chan struct{}
	err  error
}

func (o *overlap) StoreLog(log *raft.Log) error { return o.StoreLogs([]*raft.Log{log}) }

func (o *overlap) StoreLogs(logs []*raft.Log) error {
	if err := o.settle(); err != nil {
		return err // for good; the disk has stopped the node
	}
	w := &write{done: make(chan struct{})}
	o.last.Store(w)
	o.durable.Store(logs[0].Index - 1) // it goes down when a follower's log is cut
	store := func() {
		defer close(w.done)
		if w.err = o.disk.StoreLogs(logs); w.err == nil {
			o.durable.Store(logs[len(logs)-1].Index)
		}
	}
	if len(logs) == 1 && logs[0].Type == raft.LogCommand && o.shared() {
		go store()
		return nil
	}
	store()
	return w.err
}

// awaitDurable returns nil once the entry at index is on this node's disk.
func (o *overlap) awaitDurable(index uint64) error {
	if index <= o.durable.Load() {
		return nil
	}
	return o.settle()
}

func (o *overlap) settle() error {
	w := o.last.Load()
	if w == nil {
		return nil
	}
	<-w.done
	return w.err
}

// after runs f once the write under way has succeeded.
func (o *overlap) after(f func() error) error {
	if err := o.settle(); err != nil {
		return err
	}
	return f()
}

func (o *overlap) GetLog(index uint64, log *raft.Log) error {
	if err := o.awaitDurable(index); err != nil {
		return err
	}
	return o.disk.GetLog(index, log)
}

func (o *overlap) DeleteRange(first, last uint64) error {
	return o.after(func() error { return o.disk.DeleteRange(first, last) })
}

func (o *overlap) Set(key, value []byte) error {
	return o.after(func() error { return o.disk.Set(key, value) })
}

func (o *overlap) SetUint64(key []byte, value uint64) error {
	return o.after(func() error { return o.disk.SetUint64(key, value) })
}

func (o *overlap) LastIndex() (uint64, error) {
	if err := o.settle(); err != nil {
		return 0, err
	}
	return o.disk.LastIndex()
}

func (o *overlap) FirstIndex() (uint64, error)          { return o.disk.FirstIndex() }
func (o *overlap) Get(key []byte) ([]byte, error)       { return o.disk.Get(key) }
func (o *overlap) GetUint64(key []byte) (uint64, error) { return o.disk.GetUint64(key) }
