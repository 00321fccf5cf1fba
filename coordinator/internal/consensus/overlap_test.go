package consensus

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/hashicorp/raft"
)

// slowDisk ends each write when, and how, it is told to.
type slowDisk struct {
	*raft.InmemStore
	result chan error
}

func (d slowDisk) StoreLogs(logs []*raft.Log) error {
	if err := <-d.result; err != nil {
		return err
	}
	return d.InmemStore.StoreLogs(logs)
}

func TestNothingVouchesForAnEntryBeforeTheLeaderHasIt(t *testing.T) {
	for _, outcome := range []error{nil, errors.New("the disk failed")} {
		synctest.Test(t, func(t *testing.T) {
			disk := slowDisk{raft.NewInmemStore(), make(chan error)}
			o := &overlap{disk: disk, shared: func() bool { return true }}
			entry := &raft.Log{Index: 1, Type: raft.LogCommand}
			if err := o.StoreLog(entry); err != nil {
				t.Fatal(err)
			}
			trans := &transport{awaitDurable: o.awaitDurable}
			waiters := []func() error{
				func() error { return trans.acknowledge(&raft.AppendEntriesRequest{Entries: []*raft.Log{entry}}) },
				func() error { return trans.acknowledge(&raft.AppendEntriesRequest{PrevLogEntry: 1}) },
				func() error { return o.SetUint64([]byte("CurrentTerm"), 2) },
				func() error { return o.GetLog(1, new(raft.Log)) },
			}
			results := make(chan error, len(waiters))
			for _, wait := range waiters {
				go func() { results <- wait() }()
			}
			if synctest.Wait(); len(results) > 0 {
				t.Error("one did not wait for the write")
			}
			disk.result <- outcome
			for range waiters {
				if err := <-results; !errors.Is(err, outcome) {
					t.Errorf("got %v after a write that gave %v", err, outcome)
				}
			}
		})
	}
}

func TestAWriteThatCommitsAloneDoesNotOverlap(t *testing.T) {
	failure := errors.New("the disk failed")
	for shared, kind := range map[bool]raft.LogType{false: raft.LogCommand, true: raft.LogConfiguration} {
		disk := slowDisk{raft.NewInmemStore(), make(chan error, 1)}
		disk.result <- failure
		o := &overlap{disk: disk, shared: func() bool { return shared }}
		if err := o.StoreLog(&raft.Log{Index: 1, Type: kind}); !errors.Is(err, failure) {
			t.Errorf("%v, shared %v: it returned before the write, with %v", kind, shared, err)
		}
	}
}

func TestAHungWriteDoesNotHoldUpAStop(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	var m writeMeter
	err := m.time(func() error {
		if m.rests(ended) {
			return errors.New("it rests during a write")
		}
		return nil
	})
	if err != nil || !m.rests(ended) {
		t.Errorf("%v; at rest afterwards: %v", err, m.rests(ended))
	}
}

func TestNoRaftCallBeginsForACallerThatHasLeft(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	synctest.Test(t, func(t *testing.T) {
		err := await(ctx, func() raft.Future {
			t.Error("called")
			return new(raft.Raft).GetConfiguration()
		})
		if synctest.Wait(); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
}
