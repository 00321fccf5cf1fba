package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

var errOwn = errors.New("the caller's own answer")

// staleWriter returns the commit of a write to key that must come before all that
// begins from now on. So it aborts if the reads of such a transaction have committed.
func staleWriter(t *testing.T, db *client.DB, key string) func() error {
	tx := db.Begin()
	get(t, tx, "closed/"+key)
	put(t, db, "closed/"+key, "yes")
	must(t, tx.Put([]byte(key), []byte("1")))
	return func() error { return tx.Commit(t.Context()) }
}

func TestAnErrorIsSerializable(t *testing.T) {
	t.Parallel()
	db, ctx := small(t), t.Context()
	put(t, db, "sum", "text")
	read := func(tx *client.Tx, key []byte) error { _, err := tx.Get(ctx, key); return err }
	for key, c := range map[string]struct {
		call func(context.Context, func(*client.Tx) error) error
		fn   func(*client.Tx, []byte) error
		want error
	}{
		"view": {db.View, read, client.ErrNotFound},
		"update": {db.Update, func(tx *client.Tx, key []byte) error {
			return errors.Join(tx.Put([]byte("dropped"), nil), read(tx, key), errOwn)
		}, errOwn},
		"scan": {db.View, func(tx *client.Tx, _ []byte) error {
			for range tx.Scan(ctx, client.Range{Start: []byte("scan"), End: []byte("t")}) { // up to "sum"
				return errOwn
			}
			return nil
		}, errOwn},
		"sum": {db.Update, func(tx *client.Tx, key []byte) error { return tx.Add(key, 1) }, client.ErrNotNumber},
		"own sum": {db.Update, func(tx *client.Tx, key []byte) error {
			return errors.Join(tx.Put([]byte("dropped"), []byte(get(t, tx, string(key)))), tx.Add([]byte("dropped"), 1))
		}, client.ErrNotNumber},
	} {
		commit := staleWriter(t, db, key)
		wantErr(t, c.call(ctx, func(tx *client.Tx) error { return c.fn(tx, []byte(key)) }), c.want)
		if err := commit(); !errors.Is(err, client.ErrConflict) {
			t.Errorf("%s: a writer that contradicts the answer got %v", key, err)
		}
		put(t, db, "sum", "text")
	}
	wantValue(t, db, "dropped", "absent")
}

func TestARollbackCommitsNoRead(t *testing.T) {
	t.Parallel()
	db := small(t)
	commit, reader := staleWriter(t, db, "order"), db.Begin()
	get(t, reader, "order")
	reader.Rollback()
	must(t, commit())
}

func TestAnErrorThatFitsNoOrderIsRetried(t *testing.T) {
	t.Parallel()
	db, ctx := small(t), t.Context()
	commit, attempts := staleWriter(t, db, "order"), 0
	must(t, db.View(ctx, func(tx *client.Tx) error {
		_, err := tx.Get(ctx, []byte("order"))
		if attempts++; attempts == 1 {
			must(t, commit())
		}
		return err
	}))
	if attempts != 2 {
		t.Fatalf("%d attempts", attempts)
	}
}

func TestAnUncheckedErrorIsNotHandedOn(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	for _, how := range []string{"cancel", "cancel and read", "close"} {
		db := c.Dial()
		ctx, cancel := context.WithCancel(t.Context())
		err := db.View(ctx, func(tx *client.Tx) error {
			_, absent := tx.Get(ctx, []byte("order"))
			if how == "close" {
				return errors.Join(absent, db.Close())
			}
			if cancel(); how == "cancel" {
				return absent
			}
			_, failure := tx.Get(ctx, []byte("other"))
			return errors.Join(absent, failure)
		})
		cancel()
		if !errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrNotFound) || strings.Contains(err.Error(), "not found") {
			t.Errorf("%s: %v", how, err)
		}
	}
}

func TestAnErrorThatTellsOfNoReadNeedsNoCluster(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db, ctx := c.Dial(), t.Context()
	var wrapped error
	err := db.Update(ctx, func(tx *client.Tx) error {
		get(t, tx, "x")
		c.Stop("c1")
		_, failure := tx.Get(briefly(t), []byte("y"))
		wrapped = fmt.Errorf("reading y: %w", failure)
		return wrapped
	})
	wantErr(t, err, wrapped, client.ErrUnavailable)
	wantErr(t, db.Update(ctx, func(tx *client.Tx) error { return errors.Join(tx.Put([]byte("x"), nil), errOwn) }), errOwn)
}
