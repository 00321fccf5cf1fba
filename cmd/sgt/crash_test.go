package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"os/exec"
	"slices"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/workload"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startProcesses returns a cluster of the default shape, and its coordinators.
func startProcesses(t *testing.T) (*localcluster.Cluster, []string) {
	dir := t.TempDir()
	cluster, err := localcluster.At(dir)
	must(t, err)
	cluster.Binary, cluster.Tethered = "sgt", true
	must(t, cluster.Up(t.Context(), localcluster.Shape{BasePort: basePort(t)}))
	t.Cleanup(func() {
		if err := cluster.Down(context.Background()); err != nil {
			t.Error(err)
		}
		checkLogs(t, dir)
	})
	addrs, err := cluster.Addrs()
	must(t, err)
	return cluster, addrs
}

// teller is one client of the bank that also counts its commits in the store.
// The bank's total would survive a lost or a repeated transfer; the count does not.
type teller struct {
	store        workload.Store
	key          []byte
	acknowledged uint64
}

func (c *teller) Commit(ctx context.Context, txn workload.Txn) (int, error) {
	var stored uint64
	aborts, err := c.store.Commit(ctx, workload.Txn{
		Reads: append(slices.Clone(txn.Reads), c.key),
		Decide: func(values [][]byte) ([]workload.Pair, error) {
			if stored = 0; values[len(txn.Reads)] != nil {
				stored = binary.BigEndian.Uint64(values[len(txn.Reads)])
			}
			if stored != c.acknowledged {
				return nil, fmt.Errorf("%s: %d commits were acknowledged and %d applied", c.key, c.acknowledged, stored)
			}
			writes, err := txn.Decide(values[:len(txn.Reads)])
			return append(writes, workload.Pair{Key: c.key, Value: binary.BigEndian.AppendUint64(nil, stored+1)}), err
		},
	})
	if err == nil {
		c.acknowledged++
	}
	return aborts, err
}

// bank is the bank workload, with a run of its own for each teller.
type bank struct {
	*workload.Workload
	store   workload.Store
	tellers []*teller
	runs    []*workload.Run
}

func openBank(t *testing.T, addrs []string) *bank {
	db, err := client.Dial(t.Context(), addrs)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	b := &bank{store: workload.SGT{DB: db}}
	b.Workload, err = workload.New("bank", 1000)
	must(t, err)
	must(t, b.Load(t.Context(), b.store, patience, func(int) {}))
	for i := range 32 {
		b.tellers = append(b.tellers, &teller{store: b.store, key: fmt.Appendf(nil, "teller/%d", i)})
	}
	return b
}

func (b *bank) start(t *testing.T) {
	b.runs = nil
	for _, c := range b.tellers {
		b.runs = append(b.runs, b.Start(t.Context(), c, 1))
	}
}

// awaitCommits returns once every teller has committed some more.
func (b *bank) awaitCommits(t *testing.T) {
	t.Helper()
	var goals []uint64
	for _, run := range b.runs {
		goals = append(goals, run.Result().Commits+20)
	}
	for i, run := range b.runs {
		if !eventually(func() bool { return run.Result().Commits >= goals[i] }) {
			_, err := run.Stop(0)
			t.Fatalf("a teller has stopped committing: %v", err)
		}
	}
}

func (b *bank) stopAndCheck(t *testing.T) {
	t.Helper()
	for i, run := range b.runs {
		_, err := run.Stop(patience)
		must(t, err)
		// One more commit compares the count after the last of the run.
		_, err = b.tellers[i].Commit(t.Context(), workload.Txn{Decide: func([][]byte) ([]workload.Pair, error) { return nil, nil }})
		must(t, err)
	}
	_, err := b.Audit(t.Context(), b.store, patience)
	must(t, err)
}

func TestCrashesLoseNoCommitAndRepeatNone(t *testing.T) {
	cluster, addrs := startProcesses(t)
	b := openBank(t, addrs)
	for _, crash := range []struct {
		name    string
		victims []string
		serves  bool // without them
	}{
		{"the leader", []string{"leader"}, true},
		{"a storage node", []string{"s2"}, true},
		// Some slots are now served by s2 alone, which must have caught up.
		{"its sibling", []string{"s1"}, true},
		{"all six", []string{"c1", "c2", "c3", "s1", "s2", "s3"}, false},
	} {
		if !t.Run(crash.name, func(t *testing.T) {
			b.start(t)
			b.awaitCommits(t)
			killed, err := cluster.Kill(t.Context(), crash.victims...)
			if err != nil || len(killed) != len(crash.victims) {
				t.Fatalf("killed %v: %v", killed, err)
			}
			if crash.serves {
				b.awaitCommits(t)
			}
			must(t, cluster.Up(t.Context(), localcluster.Shape{}))
			b.awaitCommits(t)
			b.stopAndCheck(t)
		}) {
			break
		}
	}
}

func TestKilledClientHoldsNothing(t *testing.T) {
	_, addrs := startProcesses(t)
	var leader *wire.LeaderStatus
	awaitLeader := func(what string, holds func() bool) {
		t.Helper()
		if !eventually(func() bool {
			leader = admin.Poll(t.Context(), new(link.Endpoint), addrs).Leader().GetCoordinator().GetLeader()
			return leader != nil && holds()
		}) {
			t.Fatalf("never saw %s; the leader has %v", what, leader)
		}
	}

	// With this many clients on so few keys, some are always in mid-transaction.
	bench := exec.CommandContext(t.Context(), "sgt", "bench", "mixed", "--keys", "100", "--clients", "200", "--duration", "5m", "--addr", addrs[0])
	must(t, bench.Start())
	awaitLeader("live transactions that hold the window open", func() bool { return leader.Live > 1 && leader.WindowCommits > 0 })
	must(t, bench.Process.Kill())
	if err := bench.Wait(); bench.ProcessState.Exited() {
		t.Fatalf("the client ended by itself: %v", err)
	}

	awaitLeader("an empty window", func() bool {
		if leader.OldestLiveMs > uint64(patience.Milliseconds()/2) {
			t.Fatal("the dead client's transactions are left to their age limit")
		}
		return leader.Live == 0 && leader.WindowCommits == 0 && leader.Sessions == 0
	})
}
