package client_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
)

// keepBusy has writers move money between accounts until the test ends.
func keepBusy(t *testing.T, db *client.DB, accounts [][]byte) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	t.Cleanup(func() { cancel(); wg.Wait() })
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		wg.Go(func() {
			for ctx.Err() == nil {
				pair := random.Perm(len(accounts))
				err := db.Update(ctx, func(tx *client.Tx) error {
					return cmp.Or(add(ctx, tx, accounts[pair[0]], -1), add(ctx, tx, accounts[pair[1]], 1))
				})
				if err != nil && ctx.Err() == nil {
					t.Error(err)
				}
			}
		})
	}
}

func add(ctx context.Context, tx *client.Tx, key []byte, delta int) error {
	values, err := tx.GetMany(ctx, key)
	if err != nil {
		return err
	}
	n, _ := strconv.Atoi(string(values[0])) // absent is 0
	return tx.Put(key, []byte(strconv.Itoa(n+delta)))
}

func TestSlowTransactionsFinishBesideQuickWriters(t *testing.T) {
	t.Parallel()
	db, ctx := small(t), t.Context()
	var accounts [][]byte
	for i := range 20 {
		accounts = append(accounts, fmt.Appendf(nil, "account/%02d", i))
	}
	keepBusy(t, db, accounts)
	sum := func(tx *client.Tx, scan bool) (total int, err error) {
		for _, key := range accounts {
			var values [][]byte
			if !scan {
				values, err = tx.GetMany(ctx, key)
			} else {
				for kv, scanErr := range tx.Scan(ctx, client.Prefix(key)) {
					values, err = append(values, kv.Value), scanErr
				}
			}
			if err != nil {
				return 0, err
			}
			n, _ := strconv.Atoi(string(slices.Concat(values...)))
			total += n
		}
		return total, nil
	}
	for _, scan := range []bool{false, true} {
		report := func(tx *client.Tx) error {
			total, err := sum(tx, scan)
			if total != 0 {
				t.Errorf("an attempt saw a total of %d", total)
			}
			return err
		}
		rewrite := func(tx *client.Tx) error {
			return cmp.Or(report(tx), add(ctx, tx, accounts[0], 1), add(ctx, tx, accounts[1], -1))
		}
		attempts := 0
		must(t, db.View(ctx, func(tx *client.Tx) error { attempts++; return report(tx) }))
		if attempts > 3 {
			t.Errorf("a View ran %d times", attempts)
		}
		// How often it runs depends on time limits. Without turns it never ends.
		must(t, db.Update(ctx, rewrite))
	}
}

// The writer has a stale read, so not even a read as of the start escapes a cycle.
func TestAViewsThirdAttemptCannotAbort(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 2)
	db, ctx := c.Dial(), t.Context()
	var stale *client.Tx
	var want string
	prepare := func() {
		stale, want = db.Begin(), want+"x"
		get(t, stale, "x")
		put(t, db, "x", want)
	}
	prepare()
	attempts := 0
	must(t, db.View(ctx, func(tx *client.Tx) error {
		if attempts++; get(t, tx, "x") != want || get(t, tx, "y") == want {
			t.Errorf("attempt %d did not start from the present", attempts)
		}
		must(t, stale.Put([]byte("y"), []byte(want)))
		if err := stale.Commit(ctx); attempts < 3 {
			must(t, err)
			prepare()
			return nil
		} else if !errors.Is(err, client.ErrConflict) {
			t.Errorf("the stale writer got %v, though the View has committed", err)
		}
		put(t, db, "w", "later", "z", "later")
		for kv, err := range tx.Scan(ctx, client.Prefix([]byte("z"))) {
			t.Errorf("a scan saw %q, %v", kv, err)
		}
		if got := get(t, tx, "w"); got != "absent" {
			t.Errorf("a get saw %q", got)
		}
		return nil
	}))
	if attempts != 3 {
		t.Errorf("%d attempts", attempts)
	}
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Leader.Live == 0 })
}

// lose returns a transaction that has lost a conflict on key.
func lose(t *testing.T, db *client.DB, key, label, winner string) (*client.Tx, error) {
	tx := db.Begin()
	get(t, tx, key)
	tx.SetLabel(label)
	must(t, db.Update(t.Context(), func(other *client.Tx) error {
		other.SetLabel(winner)
		return other.Put([]byte(key), []byte("1"))
	}))
	must(t, tx.Put([]byte(key), nil))
	err := tx.Commit(t.Context())
	wantErr(t, err, client.ErrConflict)
	return tx, err
}

func TestLabelsNameTheTransactionsOfACycle(t *testing.T) {
	t.Parallel()
	db := small(t)
	for labels, want := range map[[2]string]string{
		{"checkout", "restock"}:              "checkout read stock/7 before restock overwrote it",
		{"place order", "place order"}:       "place order read stock/7 before another place order overwrote it",
		{"\x1b[2J\n", "a\xff"}:               `"\x1b[2J\n" read stock/7 before a` + "\uFFFD overwrote it",
		{"a" + strings.Repeat("é", 99), "b"}: "conflict: a" + strings.Repeat("é", 63) + " read",
	} {
		if _, err := lose(t, db, "stock/7", labels[0], labels[1]); !strings.Contains(err.Error(), want) {
			t.Errorf("got %q, want %q in it", err, want)
		}
	}
}

func TestADeadlineAfterConflictsNamesThem(t *testing.T) {
	t.Parallel()
	db := small(t)
	for _, when := range []string{"before a read", "before the commit"} {
		ctx, cancel := context.WithCancel(t.Context())
		attempts := 0
		err := db.Update(ctx, func(tx *client.Tx) error {
			if attempts++; attempts == 2 && when == "before a read" {
				cancel()
			}
			err := add(ctx, tx, []byte("x"), 1)
			if attempts == 1 {
				put(t, db, "x", "1")
			} else {
				cancel()
			}
			return err
		})
		cancel()
		if wantErr(t, err, context.Canceled, client.ErrConflict); !strings.Contains(err.Error(), "read x before") {
			t.Errorf("%s: %v", when, err)
		}
	}
}

func TestALeaderChangeLosesATurnAndNothingElse(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1)
	db := c.Dial()
	lost, _ := lose(t, db, "x", "", "")
	holder := lost.Retry()
	must(t, add(t.Context(), holder, []byte("x"), 1))
	c.Stop(c.Leader(func(s *wire.CoordinatorStatus) bool { return slices.Max(s.Counters.TurnWait.Counts) == 1 }).Member.Name)
	must(t, holder.Commit(t.Context()))
	wantValue(t, db, "x", "2")
}

func TestAnUpdateThatLostBeforeItsFirstWriteTakesATurnAtOnce(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	first := db.Begin()
	get(t, first, "a")
	put(t, db, "a", "1", "b", "1")
	_, err := first.Get(t.Context(), []byte("b"))
	wantErr(t, err, client.ErrConflict)
	second := first.Retry()
	defer second.Rollback()
	get(t, second, "a")
	if turns := slices.Max(c.Leader().Coordinator.Counters.TurnWait.Counts); turns != 1 {
		t.Fatalf("%d turns were granted", turns)
	}
}
