package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func fill(t *testing.T, db *client.DB, keys int) {
	t.Helper()
	must(t, db.Update(t.Context(), func(tx *client.Tx) error {
		for i := range keys {
			must(t, tx.Put(fmt.Append(nil, i), fmt.Append(nil, i)))
		}
		return nil
	}))
}

func wantKeys(t *testing.T, db *client.DB, want int) {
	t.Helper()
	must(t, db.View(t.Context(), func(tx *client.Tx) error {
		found := 0
		for kv, err := range tx.Scan(t.Context(), client.Range{}) {
			if err != nil {
				return err
			}
			if string(kv.Key) == string(kv.Value) {
				found++
			}
		}
		if found != want {
			t.Errorf("%d keys are right, want %d", found, want)
		}
		return nil
	}))
}

func TestUnsafeChangesAreRefused(t *testing.T) {
	c := inprocess.Start(t, 3, 2)
	a, ctx := admin.New(c.Endpoint, append([]string{c.Configs["s1"].Listen}, c.Peers...)), t.Context() // it passes over s1
	wantMessage(t, a.Remove(ctx, "s1", nil), "add one first")
	wantMessage(t, a.Remove(ctx, "s9", nil), "no node named")
	wantMessage(t, a.Change(ctx, "c1", wire.Action_ACTION_DRAIN, nil), "has no slots")
	must(t, a.Change(ctx, "c1", wire.Action_ACTION_LEAD, nil))
	c.Stop("c3")
	wantMessage(t, a.Remove(ctx, "c2", nil), "lose the quorum")
	must(t, a.Remove(ctx, "c3", nil))
	must(t, a.Remove(ctx, "c1", nil)) // the leader
	wantMessage(t, a.Remove(ctx, "c2", nil), "last coordinator")

	<-c.StartNode("c3").Done()
	wantMessage(t, c.Halt("c3"), "was removed")
}

func TestChangesWaitForASilentCluster(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	c.Stop("c1")
	a := admin.New(c.Endpoint, c.Peers)
	for name, change := range map[string]func(context.Context, string, func(int)) error{"Remove": a.Remove, "AwaitJoined": a.AwaitJoined} {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		if err := change(ctx, "s1", nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s gave up before its caller did: %v", name, err)
		}
		cancel()
	}
}

func TestTheLastCopyIsNeverRemoved(t *testing.T) {
	c := inprocess.Start(t, 1, 2, func(cfg *node.Config) { cfg.Replicas = 1 })
	a, db := admin.New(c.Endpoint, c.Peers), c.Dial()
	fill(t, db, 300)
	c.Stop("s2")
	wantMessage(t, a.Remove(t.Context(), "s2", nil), "last copy")
	s2 := c.StartNode("s2")
	c.AwaitServing()
	must(t, a.Remove(t.Context(), "s2", nil))
	<-s2.Done()
	c.Stop("s2")
	wantKeys(t, db, 300)
}

func TestAMoveSurvivesTheLossOfEitherEndAndOfTheLeader(t *testing.T) {
	c := inprocess.Start(t, 1, 2, func(cfg *node.Config) { cfg.Replicas, cfg.AllowFaults = 1, true })
	a, db, ctx := admin.New(c.Endpoint, c.Peers), c.Dial(), t.Context()
	fill(t, db, 300)
	keys := 300
	for _, victim := range []string{"s1", "s2", "c1"} {
		// A slow source keeps the copy going until the victim stops.
		must(t, c.Endpoint.SetFaults(ctx, c.Configs["s2"].Listen, &wire.Faults{DelayMs: 700}))
		drained := make(chan error)
		go func() { drained <- admin.New(c.Endpoint, c.Peers).Change(ctx, "s2", wire.Action_ACTION_DRAIN, nil) }()
		c.Await(func(ctx context.Context) error {
			if s, _ := c.Endpoint.Status(ctx, c.Configs["s1"].Listen); len(s.GetStorage().GetCopying()) == 0 {
				return errors.New("s1 is not copying")
			}
			return nil
		})
		c.Stop(victim)
		c.StartNode(victim)
		keys += 100
		fill(t, db, keys)
		must(t, c.Endpoint.SetFaults(ctx, c.Configs["s2"].Listen, new(wire.Faults)))
		if err := <-drained; err != nil {
			wantMessage(t, err, "is down and has the last copy")
			c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Leader.Follower("s2").GetConnected() })
			must(t, a.Change(ctx, "s2", wire.Action_ACTION_DRAIN, nil))
		}
		wantKeys(t, db, keys)
		must(t, errors.Join(a.Change(ctx, "s2", wire.Action_ACTION_FILL, nil), a.AwaitJoined(ctx, "s2", nil)))
	}
}

func TestARollingRestartNeedsNoElection(t *testing.T) {
	c := inprocess.Start(t, 3, 2)
	db := c.Dial()
	leader := c.Leader()
	for i, name := range []string{leader.Member.Name, "s1", "s2"} {
		c.Stop(name)
		if term := admin.New(c.Endpoint, c.Peers).Survey(t.Context(), nil).Summary().Term; term <= leader.Coordinator.Term {
			t.Errorf("the leader has stopped, and the others are still in its term %d", term)
		}
		fill(t, db, 100*(i+1))
		c.StartNode(name)
		c.AwaitServing()
	}
	wantKeys(t, db, 300)
}

func TestRecoveryFromALostQuorum(t *testing.T) {
	c := inprocess.Start(t, 3, 2)
	a, db := admin.New(c.Endpoint, c.Peers), c.Dial()
	must(t, a.Change(t.Context(), "c2", wire.Action_ACTION_LEAD, nil))
	fill(t, db, 100)
	c.Await(func(ctx context.Context) error {
		if s, _ := c.Endpoint.Status(ctx, c.Peers[0]); s.GetCoordinator().GetPosition() == 0 {
			return errors.New("c1 is behind")
		}
		return nil
	})
	c.Stop("c1")
	_, err := node.Recover(t.Context(), *c.Configs["c1"])
	wantMessage(t, err, "needs no recovery")

	fill(t, db, 200) // which the survivor never sees
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Position == 2 && s.BacklogBytes == 0 })
	for _, name := range []string{"c3", "c2"} {
		c.Stop(name)
		must(t, os.RemoveAll(c.Configs[name].Dir))
	}
	c.Stop("s2")
	for range 2 { // it is safe to repeat
		c.Await(func(ctx context.Context) error {
			_, err := node.Recover(ctx, *c.Configs["c1"])
			return err
		})
	}
	for _, name := range []string{"c1", "c2", "c3"} {
		c.StartNode(name)
	}
	// Nobody knows how far s2 had come.
	<-c.StartNode("s2").Done()
	wantMessage(t, c.Halt("s2"), "empty data folder")
	must(t, os.RemoveAll(c.Configs["s2"].Dir))
	c.StartNode("s2")
	c.AwaitServing()
	wantKeys(t, db, 200)
	fill(t, db, 300)
	wantKeys(t, db, 300)
	// The lost coordinators may have given position 3 to another commit.
	for change, err := range db.WatchProgress(t.Context(), client.Range{}, 3) {
		if !errors.Is(err, client.ErrTooOld) {
			t.Fatalf("a watch goes on at %d: %v", change.Position, err)
		}
	}
}

func TestStatusAndMetricsTellWhatHappened(t *testing.T) {
	c := inprocess.Start(t, 1, 2, withHTTP)
	db, ctx, x := c.Dial(), t.Context(), []byte("x")
	lost, stale, idle := db.Begin(), db.Begin(), db.Begin()
	for _, tx := range []*client.Tx{lost, stale, idle} {
		_, err := tx.GetMany(ctx, x)
		must(t, err)
	}
	write(t, db, "x", nil)
	must(t, errors.Join(lost.Put(x, nil), stale.Put([]byte("y"), nil), stale.Commit(ctx)))
	wantMessage(t, lost.Commit(ctx), "conflict")
	c.Stop("s2")
	leader := c.Leader(func(s *wire.CoordinatorStatus) bool { return s.ShortSlots() > 0 })

	metrics, err := fetch(ctx, c.Endpoint, leader.Member.Http, "/metrics")
	must(t, err)
	for _, line := range []string{
		`sgt_commits_total{kind="update"} 2`, `sgt_aborts_total{cause="conflict"} 1`, `sgt_stale_read_commits_total 1`,
		`sgt_commit_seconds_count 2`, `sgt_window_commits 2`, `sgt_live_transactions 1`, `sgt_short_slots 256`,
	} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
	survey := admin.New(c.Endpoint, c.Peers).Survey(ctx, &wire.StatusRequest{Conflicts: true})
	if l := survey.Leader.Coordinator.Leader; len(l.Aborts) != 1 || len(l.HotKeys) != 1 || l.HotKeys[0].Cycles != 1 {
		t.Errorf("conflicts: %v", l)
	}
	if sum := survey.Summary(); sum.Healthy || sum.Problems[0] != "s2 is down" || sum.Nodes[2].Lag != nil || sum.Nodes[0].State != "leader" {
		t.Errorf("summary: %+v", sum)
	}

	storage := leader.Coordinator.Map.Node("s1").Member.Http
	_, err = fetch(ctx, c.Endpoint, storage, "/healthz")
	must(t, err)
	c.Stop("c1")
	c.Await(func(ctx context.Context) error {
		if _, err := fetch(ctx, c.Endpoint, storage, "/healthz"); err == nil || !strings.HasPrefix(err.Error(), "503") {
			return errors.Join(errors.New("s1 does not report that it has no leader"), err)
		}
		return nil
	})
}
