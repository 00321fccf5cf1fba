package tenants_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestEachCallIsHeldToTheRights(t *testing.T) {
	c := start(t, 1)
	db, ctx := c.dial(c.shop), t.Context()
	inTx := func(call func(*client.Tx, []byte) error) func([]byte) error {
		return func(key []byte) error {
			attempts := 0
			err := db.Update(ctx, func(tx *client.Tx) error {
				attempts++
				return errors.Join(tx.Put([]byte("shop/beside/"+string(key)), nil), call(tx, key))
			})
			if attempts != 1 {
				t.Errorf("it took %d attempts", attempts)
			}
			return err
		}
	}
	for name, call := range map[string]struct {
		right string
		try   func(key []byte) error
	}{
		"GetMany": {"read", func(key []byte) error { _, err := db.GetMany(ctx, key); return err }},
		"a read":  {"read", inTx(func(tx *client.Tx, key []byte) error { _, err := tx.GetMany(ctx, key); return err })},
		"a read whose error is ignored": {"read", inTx(func(tx *client.Tx, key []byte) error {
			_, _ = tx.GetMany(ctx, key)
			return nil
		})},
		"Scan":   {"read", inTx(func(tx *client.Tx, key []byte) error { return scan(ctx, tx, client.Prefix(key)) })},
		"Count":  {"read", inTx(func(tx *client.Tx, key []byte) error { _, err := tx.Count(ctx, client.Prefix(key)); return err })},
		"Put":    {"write", inTx(func(tx *client.Tx, key []byte) error { return tx.Put(key, []byte("1")) })},
		"PutTTL": {"write", inTx(func(tx *client.Tx, key []byte) error { return tx.PutTTL(key, []byte("1"), time.Hour) })},
		"Delete": {"write", inTx(func(tx *client.Tx, key []byte) error { return tx.Delete(key) })},
		"Add":    {"write", inTx(func(tx *client.Tx, key []byte) error { return tx.Add(key, 1) })},
		"Snapshot": {"read", func(key []byte) error {
			_, _, err := db.SnapshotWithTTLs(ctx, client.Prefix(key))
			return err
		}},
		"Watch": {"read", func(key []byte) (err error) {
			for _, err = range db.WatchProgress(ctx, client.Prefix(key), 0) {
				break
			}
			return err
		}},
	} {
		must(t, call.try([]byte("shop/x")))
		present, absent := call.try([]byte(secretKey)), call.try([]byte("vault/absent"))
		wantDenied(t, name, present, `tenant "shop" has no right to `+call.right)
		if want := strings.NewReplacer("secret", "absent", "secreu", "absenu").Replace(fmt.Sprint(present)); fmt.Sprint(absent) != want {
			t.Errorf("%s tells a key that exists from one that does not: %v, and %v", name, present, absent)
		}
		if err := call.try([]byte("prices/x")); (err == nil) != (call.right == "read") {
			t.Errorf("%s, with only the right to read: %v", name, err)
		}
	}
	for _, r := range []client.Range{{}, {Start: []byte("shop/"), Limit: 1}, {Start: []byte("shop/"), End: []byte("zoo0")}, {End: []byte("shop0"), Reverse: true}} {
		wantDenied(t, "a range that is partly allowed", db.View(ctx, func(tx *client.Tx) error { return scan(ctx, tx, r) }), "all keys")
	}
	values, err := c.Dial().GetMany(ctx, keys(secretKey, "vault/absent", "shop/beside/"+secretKey, "shop/beside/shop/x")...)
	if err != nil || string(values[0]) != secretValue || values[1] != nil || values[2] != nil || values[3] == nil {
		t.Errorf("the commits have left %q, %v", values, err)
	}
}

// lose makes tx abort on a cycle, over a key that winner may write too.
func lose(t *testing.T, tx *client.Tx, winner *client.DB, key string) {
	t.Helper()
	_, err := tx.GetMany(t.Context(), []byte(key))
	must(t, err)
	put(t, winner, key, "won")
	if err := scan(t.Context(), tx, client.Prefix([]byte(key))); !errors.Is(err, client.ErrConflict) {
		t.Fatalf("got %v", err)
	}
}

func TestAViewsLastAttemptIsHeldToTheRightsByStorage(t *testing.T) {
	c := start(t, 1)
	db, ctx := c.dial(c.shop), t.Context()
	tx := db.BeginView()
	lose(t, tx, db, "shop/x")
	tx = tx.Retry()
	_, err := tx.GetMany(ctx, []byte(secretKey))
	wantDenied(t, "the second attempt", err, secretKey)

	tx = tx.Retry()
	defer tx.Rollback()
	if value, err := tx.Get(ctx, []byte("shop/x")); err != nil || string(value) != "won" {
		t.Fatalf("got %q, %v", value, err)
	}
	_, err = tx.GetMany(ctx, []byte(secretKey))
	wantDenied(t, "a read", err, secretKey)
	wantDenied(t, "the commit after it", tx.Commit(ctx), secretKey)
	wantDenied(t, "a scan", scan(ctx, tx.Retry(), client.Range{}), "all keys")
}

func TestAnUpdateWhoseTurnWidensFinishes(t *testing.T) {
	c := start(t, 1)
	db, ctx := c.dial(c.shop), t.Context()
	many := keys("zoo/x")
	for i := range wire.MaxClaimedKeys {
		many = append(many, fmt.Append(nil, "shop/", i))
	}
	attempts := 0
	must(t, db.Update(ctx, func(tx *client.Tx) error {
		attempts++
		if _, err := tx.GetMany(ctx, many...); err != nil {
			return err
		}
		if attempts < 3 {
			_, err := db.Put(ctx, fmt.Append(nil, "shop/", attempts), nil)
			must(t, err)
		}
		return tx.Put(fmt.Append(nil, "shop/", attempts), []byte("last"))
	}))
	if attempts != 3 {
		t.Errorf("it took %d attempts", attempts)
	}
}

func TestACycleKeepsItsShapeWithoutOthersKeysAndLabels(t *testing.T) {
	c := start(t, 1)
	ctx, vault, sibling := t.Context(), c.dial(c.vault), c.dial(c.shop)
	step := func(db *client.DB, label, read string, writes ...string) string {
		tx := db.Begin()
		tx.SetLabel(label)
		_, err := tx.GetMany(ctx, []byte(read))
		for _, key := range writes {
			err = errors.Join(err, tx.Put([]byte(key), nil))
		}
		must(t, errors.Join(err, tx.Commit(ctx)))
		return tx.ID()
	}
	tx := c.dial(c.shop).Begin()
	tx.SetLabel("checkout")
	_, err := tx.GetMany(ctx, []byte("both/in"))
	must(t, err)
	step(vault, "unseal", "vault/other", "both/in", secretKey)
	step(c.Dial(), "rotate", secretKey, "both/out")
	siblingID := step(sibling, "restock", "both/out", "shop/stock")
	// All of them ran one after another, so the shortest cycle is by real time.
	_, err = tx.GetMany(ctx, []byte("shop/stock"))
	conflict, ok := errors.AsType[*client.ConflictError](err)
	if !ok {
		t.Fatalf("got %v", err)
	}
	first, last := conflict.Cycle[0], conflict.Cycle[len(conflict.Cycle)-1]
	if first.From != tx.ID() || first.FromLabel != "checkout" || string(first.Key) != "both/in" || first.To != "0000000000000000-1" ||
		last.From != siblingID || last.FromLabel != "restock" || last.To != tx.ID() {
		t.Errorf("got %+v", conflict.Cycle)
	}
	for i, edge := range conflict.Cycle[1:] {
		if edge.From != conflict.Cycle[i].To {
			t.Errorf("the cycle is broken: %+v", conflict.Cycle)
		}
	}
	if shown := fmt.Sprintf("%q", conflict.Cycle); strings.Contains(shown, "vault") || strings.Contains(shown, "unseal") || strings.Contains(shown, "rotate") {
		t.Errorf("the cycle tells of others: %s", shown)
	}
}

func TestATenantsStatusHasTheNodesAndItsOwnUsage(t *testing.T) {
	c := start(t, 1)
	ctx, shop, vault := t.Context(), c.dial(c.shop), c.dial(c.vault)
	lose(t, vault.Begin(), vault, secretKey)
	lose(t, shop.Begin(), shop, "shop/x")
	_, err := shop.Delete(ctx, []byte("a"))
	wantDenied(t, "Delete", err, `"a"`)

	request := &wire.StatusRequest{Conflicts: true, TtlKeys: keys(secretKey)}
	full, own := admin.New(c.Endpoint, c.Peers).Survey(ctx, request), admin.New(&link.Endpoint{TLS: c.shop}, c.Peers).Survey(ctx, request)
	if !strings.Contains(full.Leader.String(), secretKey) || len(full.Summary().Tenants) != 2 {
		t.Fatalf("an operator is told %v", full.Leader)
	}
	if strings.Contains(own.Leader.String(), "vault") || own.Leader.Coordinator.TtlMs != nil || own.Leader.Coordinator.Counters != nil {
		t.Errorf("a tenant is told %v", own.Leader)
	}
	sum := own.Summary()
	if !sum.Healthy || sum.ForTenant != "shop" || sum.Nodes[0].State != "leader" || sum.Nodes[0].StorageState != "serving" || len(sum.Tenants) != 1 {
		t.Fatalf("got %+v", sum)
	}
	if used := sum.Tenants[0]; used.Aborts != 1 || used.Denials != 1 || used.Requests < 4 || used.ReceivedBytes == 0 || used.SentBytes == 0 {
		t.Errorf("got %+v", used)
	}
	_, metrics := c.request(c.own, "GET", "/metrics", "")
	for _, line := range []string{`sgt_tenant_denials_total{tenant="shop"} 1`, `sgt_tenant_aborts_total{tenant="vault"} 1`} {
		if !slices.Contains(strings.Split(metrics, "\n"), line) {
			t.Errorf("the metrics lack %s", line)
		}
	}

	shop.Close()
	c.Await(func(ctx context.Context) error {
		if used := admin.New(c.Endpoint, c.Peers).Survey(ctx, nil).Summary().Tenants[0]; used.Connections != 0 {
			return fmt.Errorf("it still counts connections: %+v", used)
		}
		return nil
	})
}
