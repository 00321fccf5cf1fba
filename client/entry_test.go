package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

type entryReader interface {
	GetEntry(context.Context, []byte) (client.Entry, error)
	Entries(context.Context, client.Range) iter.Seq2[client.Entry, error]
	Keys(context.Context, client.Range) iter.Seq2[[]byte, error]
	Count(context.Context, client.Range) (int, error)
}

// commitEntry returns what a later read must find.
func commitEntry(t *testing.T, db *client.DB, key, value string) client.Entry {
	t.Helper()
	tx := db.Begin()
	must(t, tx.Put([]byte(key), []byte(value)))
	must(t, tx.Commit(t.Context()))
	return client.Entry{Key: []byte(key), Value: []byte(value), Modified: tx.Position()}
}

// wantEntries reads everything in each of the four ways.
func wantEntries(t *testing.T, from entryReader, want ...client.Entry) {
	t.Helper()
	show := func(e client.Entry) string {
		return fmt.Sprintf("%s=%.8s (%d bytes) at %d", e.Key, e.Value, len(e.Value), e.Modified)
	}
	var entries, wantEntries, keys, wantKeys []string
	for _, e := range want {
		wantEntries, wantKeys = append(wantEntries, show(e)), append(wantKeys, string(e.Key))
		got, err := from.GetEntry(t.Context(), e.Key)
		if must(t, err); show(got) != show(e) {
			t.Fatalf("got %s, want %s", show(got), show(e))
		}
	}
	for e, err := range from.Entries(t.Context(), client.Range{}) {
		must(t, err)
		entries = append(entries, show(e))
	}
	for key, err := range from.Keys(t.Context(), client.Range{}) {
		must(t, err)
		keys = append(keys, string(key))
	}
	if !slices.Equal(entries, wantEntries) || !slices.Equal(keys, wantKeys) {
		t.Fatalf("got %q and %q, want %q", entries, keys, wantEntries)
	}
	for limit, count := range map[int]int{0: len(want), 2: 2} {
		got, err := from.Count(t.Context(), client.Range{Limit: limit})
		if must(t, err); got != count {
			t.Fatalf("counted %d with a limit of %d, want %d", got, limit, count)
		}
	}
	_, err := from.GetEntry(t.Context(), []byte("absent"))
	wantErr(t, err, client.ErrNotFound)
}

func TestModifiedIsTheSameFromTheCacheFromStorageAndFromACopy(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 3)
	db := c.Dial()
	put(t, db, "a", "0")
	want := []client.Entry{
		commitEntry(t, db, "a", "1"), commitEntry(t, db, "empty", ""),
		commitEntry(t, db, "large", strings.Repeat("x", 100_000)), commitEntry(t, db, "middling", strings.Repeat("x", 5000)),
	}
	snap, err := db.Snapshot(t.Context(), client.Range{})
	must(t, err)
	old := slices.Clone(want)
	want[0] = commitEntry(t, db, "a", "1")
	check := func() {
		t.Helper()
		wantEntries(t, snap, old...)
		must(t, db.View(t.Context(), func(tx *client.Tx) error {
			wantEntries(t, tx, want...)
			return nil
		}))
	}
	check()
	c.Stop("c1")
	c.StartNode("c1")
	check()
	c.Define(node.Storage, "s4")
	c.StartNode("s4")
	c.Leader(func(s *wire.CoordinatorStatus) bool {
		return len(s.Map.Nodes) == 4 && len(s.Map.Node("s4").Ready) > 0 && s.Map.Settled()
	})
	c.Stop("s1")
	check()
}

func TestOwnWritesAndAddsHaveNoModified(t *testing.T) {
	t.Parallel()
	db := small(t)
	put(t, db, "added", "1", "deleted", "1", "put", "1")
	kept := commitEntry(t, db, "kept", "1")
	tx := db.Begin()
	defer tx.Rollback()
	get(t, tx, "put")
	must(t, errors.Join(tx.Add([]byte("added"), 2), tx.Delete([]byte("deleted")), tx.Add([]byte("new"), 4), tx.Put([]byte("put"), []byte("5"))))
	own := func(key, value string) client.Entry { return client.Entry{Key: []byte(key), Value: []byte(value)} }
	wantEntries(t, tx, own("added", "3"), kept, own("new", "4"), own("put", "5"))
}

func TestACountConflictsWithAnInsert(t *testing.T) {
	t.Parallel()
	db := small(t)
	first, second := db.Begin(), db.Begin()
	for i, tx := range []*client.Tx{first, second} {
		_, err := tx.Count(t.Context(), client.Prefix([]byte("seat/")))
		must(t, errors.Join(err, tx.Put(fmt.Append(nil, "seat/", i), nil)))
	}
	must(t, first.Commit(t.Context()))
	wantErr(t, second.Commit(t.Context()), client.ErrConflict)
}
