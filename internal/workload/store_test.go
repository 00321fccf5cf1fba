package workload

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

func TestACycleNamesTheKindOfATransaction(t *testing.T) {
	ctx, store := t.Context(), SGT{inprocess.Start(t, 1, 1).Dial()}
	w, err := New("counter", 0)
	if err != nil {
		t.Fatal(err)
	}
	commit := within(ctx, store, time.Minute)
	if err := w.Load(ctx, store, time.Minute, func(int) {}); err != nil {
		t.Fatal(err)
	}
	txn, _ := w.data.source(0, 1).next()
	loser := store.DB.Begin()
	defer loser.Rollback()
	_, err = loser.Get(ctx, txn.Reads[0])
	err = errors.Join(err, commit(txn), loser.Put(txn.Reads[0], nil), loser.Commit(ctx))
	conflict, ok := errors.AsType[*client.ConflictError](err)
	if !ok || !slices.ContainsFunc(conflict.Cycle, func(e client.Edge) bool { return e.ToLabel == "increment" }) {
		t.Errorf("got %v", err)
	}
}
