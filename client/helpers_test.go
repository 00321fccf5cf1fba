package client_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

// A Raft future can hang for ever around a shutdown (raft#498).
var hungFutures = goleak.IgnoreTopFunction("github.com/hashicorp/raft.(*deferError).Error")

// small returns a client of a cluster that is quick to start and has shards.
func small(t *testing.T) *client.DB { return inprocess.Start(t, 1, 3).Dial() }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got %v, want %v", err, target)
		}
	}
}

// put writes keys and values in turn, in one transaction.
func put(t testing.TB, db *client.DB, pairs ...string) {
	t.Helper()
	must(t, db.Update(t.Context(), func(tx *client.Tx) error {
		for i := 0; i < len(pairs); i += 2 {
			must(t, tx.Put([]byte(pairs[i]), []byte(pairs[i+1])))
		}
		return nil
	}))
}

type getter interface {
	GetMany(context.Context, ...[]byte) ([][]byte, error)
}

// get returns "absent" for an absent key.
func get(t testing.TB, from getter, key string) string {
	t.Helper()
	values, err := from.GetMany(t.Context(), []byte(key))
	must(t, err)
	if values[0] == nil {
		return "absent"
	}
	return string(values[0])
}

func wantValue(t testing.TB, db *client.DB, key, want string) {
	t.Helper()
	must(t, db.View(t.Context(), func(tx *client.Tx) error {
		values, err := tx.GetMany(t.Context(), []byte(key))
		if err == nil && get(t, tx, key) != want {
			t.Fatalf("%q is %q, want %q", key, values[0], want)
		}
		return err
	}))
}

// briefly returns a context for a call that is not expected to succeed.
func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}
