package client_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

func TestSingleCalls(t *testing.T) {
	t.Parallel()
	db, ctx := small(t), t.Context()
	large := bytes.Repeat([]byte("x"), 100_000) // the leader leaves it to storage
	var last uint64
	for key, value := range map[string][]byte{"small": []byte("1"), "empty": {}, "large": large} {
		position, err := db.Put(ctx, []byte(key), value)
		must(t, err)
		got, err := db.Get(ctx, []byte(key))
		must(t, err)
		if got == nil || !bytes.Equal(got, value) || position <= last {
			t.Fatalf("%s: %d bytes at %d, after %d", key, len(got), position, last)
		}
		last = position
	}
	position, err := db.Delete(ctx, []byte("small"))
	if must(t, err); position <= last {
		t.Errorf("deleted at %d, after %d", position, last)
	}
	values, err := db.GetMany(ctx, []byte("small"), []byte("large"), []byte("empty"), []byte("large"))
	must(t, err)
	if values[0] != nil || len(values[1]) != len(large) || values[2] == nil || len(values[3]) != len(large) {
		t.Errorf("got %.10q", values)
	}
	_, err = db.Get(ctx, []byte("small"))
	wantErr(t, err, client.ErrNotFound)
	_, err = db.Get(ctx, nil)
	wantErr(t, err, client.ErrEmptyKey)
	_, err = db.Put(ctx, nil, nil)
	wantErr(t, err, client.ErrEmptyKey)
}

func TestASingleGetIsATransaction(t *testing.T) {
	t.Parallel()
	db := small(t)
	commit := staleWriter(t, db, "order")
	_, err := db.Get(t.Context(), []byte("order"))
	wantErr(t, err, client.ErrNotFound)
	if err := commit(); !errors.Is(err, client.ErrConflict) {
		t.Errorf("a writer that contradicts the answer got %v", err)
	}
}

func TestASingleGetLeavesNothingOpen(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	put(t, db, "key", "1")
	before := c.Leader().Coordinator.Counters
	const gets = 100
	for range gets {
		get(t, db, "key")
	}
	after := c.Leader().Coordinator
	if commits := after.Counters.ReadOnly - before.ReadOnly; commits != gets || after.Leader.Live != 0 {
		t.Errorf("%d commits, and %d transactions are open", commits, after.Leader.Live)
	}
}
