package client_test

import (
	"context"
	"iter"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

func TestSnapshotKeepsItsMoment(t *testing.T) {
	db := small(t)
	put(t, db, "a", "1", "b", "1", "c", "1", "z", "1")
	snap := snapshot(t, db, between("b", "m"))
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { return tx.Delete([]byte("b")) }))
	put(t, db, "c", "2", "d", "2")
	wantSame(t, "everything", scanned(t, snap, client.Range{}), []string{"b=1", "c=1"})
	wantSame(t, "beyond its range", scanned(t, snap, between("x", "")), nil)
	_, err := snap.Get(t.Context(), []byte("d"))
	wantErr(t, err, client.ErrNotFound)
	if value, err := snap.Get(t.Context(), []byte("z")); err == nil {
		t.Errorf("got %q from outside the range", value)
	}
	snap.Close()
	_, err = snap.Get(t.Context(), []byte("b"))
	wantErr(t, err, client.ErrClosed)
	wantErr(t, lastError(snap.Scan(t.Context(), client.Range{})), client.ErrClosed)
}

func TestSnapshotScanEndsWithItsSnapshotOrContext(t *testing.T) {
	db := small(t)
	fill(t, db, "k", 2000, "v")
	snap := snapshot(t, db, client.Range{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	endsWith := func(ctx context.Context, end func(), want error) {
		var last error
		for _, last = range snap.Scan(ctx, client.Range{}) {
			end()
		}
		wantErr(t, last, want)
	}
	endsWith(ctx, cancel, context.Canceled)
	endsWith(t.Context(), func() { snap.Close() }, client.ErrClosed)
}

func TestSnapshotAbortsAWriterWithAStaleRead(t *testing.T) {
	db := small(t)
	for _, withSnapshot := range []bool{false, true} {
		tx := db.Begin()
		get(t, tx, "price")
		put(t, db, "price", "new")
		must(t, tx.Put([]byte("order"), nil))
		if withSnapshot {
			snapshot(t, db, client.Range{})
			wantErr(t, tx.Commit(t.Context()), client.ErrConflict)
		} else {
			must(t, tx.Commit(t.Context()))
		}
	}
}

// paused is a scan that has yielded its first key.
type paused struct {
	next  func() (client.KeyValue, error, bool)
	found []string
}

func pause(t *testing.T, from scanner, r client.Range) *paused {
	next, stop := iter.Pull2(from.Scan(t.Context(), r))
	t.Cleanup(stop)
	p := &paused{next: next}
	must(t, p.take(1))
	return p
}

// take goes on for n keys, or to the end if n is negative.
func (p *paused) take(n int) error {
	for ; n != 0; n-- {
		kv, err, ok := p.next()
		if err != nil || !ok {
			return err
		}
		p.found = append(p.found, string(kv.Key)+"="+string(kv.Value))
	}
	return nil
}

func TestScansSurviveALeaderChangeAndALostReplica(t *testing.T) {
	cluster := inprocess.Start(t, 3, 3)
	db := cluster.Dial()
	old, still := fill(t, db, "changing/", 3000, "old"), fill(t, db, "still/", 3000, "v")
	snap, tx := snapshot(t, db, client.Range{}), db.Begin()
	ofSnap, ofTx := pause(t, snap, client.Prefix([]byte("changing/"))), pause(t, tx, client.Prefix([]byte("still/")))

	for _, node := range []string{cluster.Leader().Member.Name, "s2"} {
		fill(t, db, "changing/", 3100, "before the loss of "+node)
		cluster.Stop(node)
		fill(t, db, "changing/", 3200, "after the loss of "+node)
		must(t, ofSnap.take(400))
		must(t, ofTx.take(400))
	}
	must(t, ofSnap.take(-1))
	must(t, ofTx.take(-1))
	wantSame(t, "the snapshot's scan", ofSnap.found, old)
	wantSame(t, "the transaction's scan", ofTx.found, still)
	wantSame(t, "a new scan of the snapshot", scanned(t, snap, client.Range{}), append(old, still...))
	must(t, tx.Put([]byte("done"), nil))
	must(t, tx.Commit(t.Context()))
}

// The leader that dies has not yet heard how far these scans got.
func TestRunningScansSeeWritesFromBeforeALeaderChange(t *testing.T) {
	cluster := inprocess.Start(t, 3, 2)
	db := cluster.Dial()
	fill(t, db, "a", 10, "old")
	want := fill(t, db, "b", 10, "old")
	stale, fresh := db.Begin(), db.Begin()
	ofStale, ofFresh := pause(t, stale, between("a", "b")), pause(t, fresh, between("b", "c"))
	put(t, db, "a000000", "new", "b000005", "new", "other", "new")
	cluster.Stop(cluster.Leader().Member.Name)

	must(t, ofStale.take(-1))
	_, err := stale.Get(t.Context(), []byte("other"))
	wantErr(t, err, client.ErrLeaderChanged)

	if got := get(t, fresh, "other"); got != "new" {
		t.Fatalf("got %q", got)
	}
	must(t, ofFresh.take(-1))
	want[5] = "b000005=new"
	wantSame(t, "the page that was fetched before the write", ofFresh.found, want)
	must(t, fresh.Commit(t.Context()))
}
