package client_test

import (
	"context"
	"fmt"
	"iter"
	"os"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func firstChange(changes iter.Seq2[client.Change, error]) (change client.Change, err error) {
	for change, err = range changes {
		break
	}
	return change, err
}

func wantEvents(t *testing.T, changes iter.Seq2[client.Change, error], want string) {
	t.Helper()
	change, err := firstChange(changes)
	var got string
	for _, e := range change.Events {
		got += fmt.Sprintf("%s=%s,%t ", e.Key, e.Value, e.Deleted)
	}
	if must(t, err); got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestWatches(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1, func(cfg *node.Config) { cfg.TightLimits = true })
	db, ctx, r := c.Dial(), t.Context(), client.Prefix([]byte("w/"))
	put(t, db, "w/before", "1")
	snap, err := db.Snapshot(ctx, r)
	must(t, err)
	fromNow := db.Watch(ctx, r, client.Now)
	put(t, db, "outside", "1")
	must(t, db.Update(ctx, func(tx *client.Tx) error {
		must(t, tx.Put([]byte("w/empty"), nil))
		must(t, tx.Put([]byte("outside"), nil))
		return tx.Delete([]byte("w/before"))
	}))
	wantEvents(t, fromNow, "w/before=,true w/empty=,false ")
	wantEvents(t, db.Watch(ctx, r, snap.Position()), "w/before=,true w/empty=,false ")
	if start, err := firstChange(db.WatchProgress(ctx, r, snap.Position())); err != nil || start.Position != snap.Position() || start.Events != nil {
		t.Fatalf("it began with %+v, %v", start, err)
	}

	for range 3 {
		put(t, db, "outside", strings.Repeat("1", wire.MaxValueBytes))
	}
	_, err = firstChange(db.Watch(ctx, r, snap.Position()))
	wantErr(t, err, client.ErrTooOld)

	ending, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, err = range db.WatchProgress(ending, r, client.Now) {
		cancel()
	}
	wantErr(t, err, context.Canceled)
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Leader.Watchers == 0 })
	for _, err = range db.WatchProgress(ctx, r, client.Now) {
		db.Close()
	}
	wantErr(t, err, client.ErrClosed)
}

func TestAWatchEndsOnceAnotherClusterHasItsAddresses(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db, replaced := c.Dial(), false
	var err error
	for _, err = range db.WatchProgress(t.Context(), client.Range{}, client.Now) {
		if !replaced {
			c.Stop("s1")
			c.Stop("c1")
			must(t, os.RemoveAll(c.Configs["c1"].Dir))
			c.StartNode("c1")
			replaced = true
		}
	}
	_, again := firstChange(db.Watch(t.Context(), client.Range{}, client.Now))
	for _, err := range []error{err, again} {
		if wantErr(t, err, client.ErrUnavailable); !strings.Contains(err.Error(), "another cluster has taken") {
			t.Fatal(err)
		}
	}
}
