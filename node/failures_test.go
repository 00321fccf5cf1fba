package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func withFaults(cfg *node.Config) { cfg.AllowFaults = true }

// steady keeps a busy machine from causing elections.
func steady(cfg *node.Config) { cfg.ElectionTimeout = 3 * time.Second }

// roles returns the names of the leader and the followers among three coordinators.
func roles(c *inprocess.Cluster) (leader, one, other string) {
	leader = c.Leader().Member.Name
	rest := slices.DeleteFunc([]string{"c1", "c2", "c3"}, func(name string) bool { return name == leader })
	return leader, rest[0], rest[1]
}

// commit fails the test, and does not hang it, if the cluster takes no write.
func commit(t *testing.T, db *client.DB, key string, value []byte) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 45*time.Second)
	defer cancel()
	must(t, db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte(key), value) }))
}

func awaitProblem(c *inprocess.Cluster, want string) {
	c.Await(func(ctx context.Context) error {
		problems := admin.New(c.Endpoint, c.Peers).Survey(ctx, nil).Summary().Problems
		if !strings.Contains(strings.Join(problems, "\n"), want) {
			return fmt.Errorf("%q is not among %q", want, problems)
		}
		return nil
	})
}

func awaitHealthy(c *inprocess.Cluster) {
	c.Await(func(ctx context.Context) error {
		if sum := admin.New(c.Endpoint, c.Peers).Survey(ctx, nil).Summary(); !sum.Healthy {
			return fmt.Errorf("problems: %q", sum.Problems)
		}
		return nil
	})
}

var cutOff = &wire.Faults{DeafTo: []string{fault.Everybody}, MuteTo: []string{fault.Everybody}}

func TestADeadLeaderIsReplacedWithoutATimeout(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, steady)
	db := c.Dial()
	leader, one, other := roles(c)
	for _, name := range []string{one, other} {
		c.Stop(name)
		c.Configs[name].ElectionTimeout = time.Minute // longer than a commit waits
		c.StartNode(name)
		c.AwaitServing()
	}
	// A full disk stops the leader without a handover.
	c.SetFaults(leader, &wire.Faults{FullDisk: true})
	commit(t, db, "k", nil)
	wantMessage(t, c.Halt(leader), "free some space")
}

func TestASilentLeaderIsReplacedAndACutOffFollowerDisturbsNobody(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults)
	db := c.Dial()
	leader, _, _ := roles(c)
	c.SetFaults(leader, cutOff)
	commit(t, db, "k", nil)
	c.SetFaults(leader, new(wire.Faults))
	awaitHealthy(c)

	leader, one, _ := roles(c)
	c.SetFaults(one, &wire.Faults{DeafTo: []string{leader}})
	commit(t, db, "k", nil)
	awaitProblem(c, one+" is detached")
	s, err := c.Endpoint.Status(t.Context(), c.Configs[one].Listen)
	if must(t, err); s.Coordinator.Term > c.Leader().Coordinator.Term {
		t.Error("a follower that alone lost the leader began a term")
	}
}

func TestALargeCommitCrossesASlowLink(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, steady)
	db := c.Dial()
	leader, one, other := roles(c)
	// It takes longer than a call may be silent.
	c.SetFaults(leader, &wire.Faults{SlowTo: []string{one, other}, BytesPerSecond: 160 << 10})
	commit(t, db, "large", make([]byte, 1<<20))
	commit(t, db, "small", nil)
}

func TestTheLeadIsNotHandedToAFollowerThatLags(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, func(cfg *node.Config) { cfg.ElectionTimeout = 2 * time.Second })
	db := c.Dial()
	leader, one, _ := roles(c)
	epoch := c.Leader().Coordinator.Leader.Epoch
	c.SetFaults(leader, &wire.Faults{SlowTo: []string{one}, BytesPerSecond: 20 << 10})
	commit(t, db, "large", make([]byte, 1<<20))
	err := admin.New(c.Endpoint, c.Peers).Change(t.Context(), one, wire.Action_ACTION_LEAD, nil)
	wantMessage(t, err, "still catching up")
	commit(t, db, "small", nil)
	if now := c.Leader().Coordinator.Leader.Epoch; now != epoch {
		t.Errorf("the attempt ended epoch %d; now it is %d", epoch, now)
	}
	awaitProblem(c, one+" makes no progress")
}

func TestSlowDisksEverywhereStillElectAndCommit(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, func(cfg *node.Config) { cfg.ElectionTimeout = 200 * time.Millisecond })
	db := c.Dial()
	leader, one, other := roles(c)
	for _, name := range []string{one, other} {
		c.SetFaults(name, &wire.Faults{DiskDelayMs: 550}) // more than any timer that does not stretch
	}
	c.SetFaults(leader, cutOff)
	commit(t, db, "k", nil)
	c.Await(func(ctx context.Context) error {
		if sum := admin.New(c.Endpoint, c.Peers).Survey(ctx, nil).Summary(); !strings.Contains(fmt.Sprint(sum.Warnings), "its disk is slow") {
			commit(t, db, "k", nil)
			return fmt.Errorf("warnings: %q", sum.Warnings)
		}
		return nil
	})
}

func TestALeaderWithASlowOrHungDiskHandsOver(t *testing.T) {
	t.Parallel()
	for name, faults := range map[string]*wire.Faults{"slow": {DiskDelayMs: 2000}, "hung": {HungDisk: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := inprocess.Start(t, 3, 1, withFaults, steady)
			db := c.Dial()
			leader, _, _ := roles(c)
			c.SetFaults(leader, faults)
			c.Await(func(context.Context) error {
				if commit(t, db, "k", nil); c.Leader().Member.Name == leader {
					return errors.New("it keeps the lead")
				}
				return nil
			})
			awaitProblem(c, leader+": its disk is slow or hung")
			c.SetFaults(leader, new(wire.Faults))
			awaitHealthy(c)
		})
	}
}

func TestAStalledLogIsReportedEverywhere(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1, withFaults, withHTTP)
	db, web := c.Dial(), c.Leader().Member.Http
	c.SetFaults("c1", &wire.Faults{HungDisk: true})
	done := make(chan error)
	go func() { done <- db.Update(t.Context(), func(tx *client.Tx) error { return tx.Put([]byte("k"), nil) }) }()
	awaitProblem(c, "c1: its log is stalled")
	_, err := fetch(t.Context(), c.Endpoint, web, "/healthz")
	wantMessage(t, err, "503")
	metrics, err := fetch(t.Context(), c.Endpoint, web, "/metrics")
	if must(t, err); !strings.Contains(metrics, "\nsgt_healthy 0\n") || strings.Contains(metrics, "\nsgt_log_stalled_seconds 0\n") {
		t.Error("the metrics do not show it")
	}
	c.SetFaults("c1", new(wire.Faults))
	must(t, <-done)
	awaitHealthy(c)

	c.Stop("s1")
	awaitProblem(c, "256 slots have no replica")
	_, err = fetch(t.Context(), c.Endpoint, web, "/healthz")
	wantMessage(t, err, "503")
}

func TestADiskErrorInAnElectionStopsTheNodeWithAMessage(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, steady)
	leader, one, other := roles(c)
	c.SetFaults(other, &wire.Faults{FullDisk: true})
	done := c.Done(other)
	must(t, admin.New(c.Endpoint, c.Peers).Change(t.Context(), one, wire.Action_ACTION_LEAD, nil))
	<-done
	wantMessage(t, c.Halt(other), "free some space")
	if c.Leader().Member.Name == leader {
		t.Error("there was no new term to save")
	}
}

// crashCopy returns the folder of a running node as a crash would leave it. The node must be idle.
func crashCopy(t *testing.T, dir string) string {
	image := t.TempDir()
	must(t, os.CopyFS(image, os.DirFS(dir)))
	return image
}

func TestAFlippedBitInTheJournalLosesNoCommit(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, withFaults, steady)
	db := c.Dial()
	leader, damaged, behind := roles(c)
	c.Stop(behind)
	c.Stop("s1") // so that only the log has the commit
	needle := []byte("acknowledged")
	commit(t, db, "k", needle)
	image := crashCopy(t, c.Configs[damaged].Dir)
	c.Stop(damaged)
	c.Stop(leader)

	path := filepath.Join(image, "raft.journal")
	journal, err := os.ReadFile(path)
	must(t, err)
	const pageBytes = 4096
	at := bytes.Index(journal, needle)
	journal[at] ^= 1
	clear(journal[(at/pageBytes+1)*pageBytes:]) // the crash came before any later write
	must(t, os.WriteFile(path, journal, 0o600))
	c.Configs[damaged].Dir = image
	c.StartNode(damaged)
	c.Stop(damaged) // the doubt outlasts the journal
	for _, name := range []string{damaged, behind} {
		c.Configs[name].ElectionTimeout = 100 * time.Millisecond
		c.StartNode(name)
	}
	awaitProblem(c, damaged+": its journal lost its last write")
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	if err := db.Update(ctx, func(tx *client.Tx) error { return tx.Put([]byte("other"), nil) }); err == nil {
		t.Fatal("the two coordinators without the commit have elected a leader")
	}

	for _, name := range []string{leader, "s1"} {
		c.Configs[name].ElectionTimeout = 0
		c.StartNode(name)
	}
	awaitHealthy(c)
	must(t, db.View(t.Context(), func(tx *client.Tx) error {
		value, err := tx.Get(t.Context(), []byte("k"))
		if err == nil && !bytes.Equal(value, needle) {
			t.Errorf("got %q", value)
		}
		return err
	}))
}

func TestRecoveryRefusesASurvivorThatMissedAMove(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, steady)
	leader, survivor, other := roles(c)
	fill(t, c.Dial(), 100)
	c.Await(func(ctx context.Context) error {
		if s, _ := c.Endpoint.Status(ctx, c.Configs[survivor].Listen); s.GetCoordinator().GetPosition() == 0 {
			return errors.New("the survivor is behind")
		}
		return nil
	})
	c.Stop(survivor)
	c.Define(node.Storage, "s2")
	c.StartNode("s2")
	c.AwaitServing()
	c.Await(func(ctx context.Context) error {
		if s, _ := c.Endpoint.Status(ctx, c.Configs["s1"].Listen); wire.SlotsOf(s.GetStorage().GetHeld()).Len() != wire.SlotCount/2 {
			return errors.New("s1 has not given up half of its slots")
		}
		return nil
	})
	c.Stop(other)
	c.Stop(leader)
	c.Await(func(ctx context.Context) error {
		_, err := node.Recover(ctx, *c.Configs[survivor])
		if err == nil {
			t.Fatal("it recovered a cluster without half of its slots")
		} else if strings.Contains(err.Error(), "missed a move") {
			return nil
		}
		return err
	})
	for _, name := range []string{leader, survivor, other} { // nothing was changed
		c.Configs[name].ElectionTimeout = 0
		c.StartNode(name)
	}
	wantKeys(t, c.Dial(), 100)
}
