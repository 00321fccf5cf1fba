package client_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func TestTransactionsCrossALeaderChange(t *testing.T) {
	c := inprocess.Start(t, 3, 2)
	db, ctx := c.Dial(), t.Context()
	intact, stale := db.Begin(), db.Begin()
	get(t, intact, "x")
	get(t, stale, "y")
	put(t, db, "y", "1")
	c.Stop(c.Leader().Member.Name)
	put(t, db, "x", "1")

	// The client hands an idle transaction to the new leader by itself.
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Leader.Live == 1 })
	must(t, intact.Put([]byte("z"), x))
	must(t, intact.Commit(ctx))
	wantErr(t, stale.Commit(ctx), client.ErrLeaderChanged)
	wantValue(t, db, "z", "x")
}

// eventually calls try with a short deadline until its error mentions want.
func eventually(t *testing.T, c *inprocess.Cluster, want string, try func(context.Context) error) {
	t.Helper()
	c.Await(func(context.Context) error {
		err := try(briefly(t))
		wantErr(t, err, client.ErrUnavailable, context.DeadlineExceeded)
		if !strings.Contains(err.Error(), want) {
			return err
		}
		return nil
	})
}

func TestCallsEndAtTheirDeadlineAndNameWhatIsMissing(t *testing.T) {
	c := inprocess.Start(t, 3, 1)
	db := c.Dial()
	put(t, db, "x", strings.Repeat("1", 64<<10)) // too large for the leader to supply
	read := func(ctx context.Context) error {
		tx := db.Begin()
		defer tx.Rollback()
		_, err := tx.Get(ctx, x)
		return err
	}
	c.Stop("s1")
	eventually(t, c, "no replica of slot", read)
	c.StartNode("s1")

	put(t, db, "x", "2")
	c.Stop("c1")
	c.Stop("c2")
	eventually(t, c, "quorum", read)
	eventually(t, c, "quorum", func(ctx context.Context) error {
		return db.Update(ctx, func(tx *client.Tx) error { return tx.Delete(x) })
	})
	c.StartNode("c1")
	wantValue(t, db, "x", "2")
}

func TestAReadThatFailedLeavesNoTrace(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	tx := db.Begin()
	c.Stop("s1")
	_, err := tx.Get(briefly(t), x)
	wantErr(t, err, client.ErrUnavailable)
	c.StartNode("s1")
	put(t, db, "x", "1")
	must(t, tx.Put(x, []byte(get(t, tx, "x")+"2")))
	must(t, tx.Commit(t.Context()))
	wantValue(t, db, "x", "12")
}

func TestDataSurvivesWipedAndNewStorageNodes(t *testing.T) {
	c := inprocess.Start(t, 1, 2)
	db := c.Dial()
	var pairs []string
	for i := range 500 {
		pairs = append(pairs, fmt.Sprint(i), fmt.Sprint(i))
	}
	put(t, db, pairs...)
	snap, err := db.Snapshot(t.Context(), client.Range{})
	must(t, err)
	put(t, db, "7", "changed")
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.BacklogBytes == 0 })

	for _, name := range []string{"s1", "s2"} {
		id := c.Leader().Coordinator.Map.Node(name).Member.Id
		c.Stop(name)
		wantValue(t, db, "1", "1")
		must(t, os.RemoveAll(c.Configs[name].Dir))
		c.StartNode(name)
		c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Map.Node(name).Member.Id != id && s.Map.Settled() })
	}
	c.Define(node.Storage, "s3")
	c.StartNode("s3")
	c.AwaitServing()
	c.Stop("s1")
	for i := range 500 {
		if got := get(t, snap, fmt.Sprint(i)); got != fmt.Sprint(i) {
			t.Fatalf("key %d is %q", i, got)
		}
	}
	wantValue(t, db, "7", "changed")
}

func TestCloseReleasesSnapshots(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	_, err := db.Snapshot(t.Context(), client.Range{})
	must(t, errors.Join(err, db.Close()))
	put(t, c.Dial(), "x", "logged after the release")
	if open := c.Leader().Coordinator.Snapshots; open != 0 {
		t.Fatalf("%d snapshots are open", open)
	}
}
