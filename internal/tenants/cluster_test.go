package tenants_test

import (
	"context"
	"crypto/tls"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

// cluster has the tenants shop and vault. Both may write under both/, and shop also under
// zoo/, so that vault's keys lie between its own.
type cluster struct {
	*inprocess.Cluster
	t                *testing.T
	authority        string
	own, shop, vault *tls.Config // own is a node's
}

const secretKey, secretValue = "vault/secret", "hunter2"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func keys(texts ...string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

func start(t *testing.T, nodes int, changes ...func(*node.Config)) *cluster {
	t.Parallel()
	c := &cluster{t: t, authority: t.TempDir()}
	c.own = c.issue(certs.Request{Role: link.NodeRole, Name: "node", Hosts: []string{"127.0.0.1"}})
	c.shop = c.issue(certs.Request{Role: link.TenantRole, Name: "shop", Write: keys("shop/", "both/", "zoo/"), Read: keys("prices/")})
	c.vault = c.issue(certs.Request{Role: link.TenantRole, Name: "vault", Write: keys("vault/", "both/")})
	c.Cluster = inprocess.StartCombined(t, nodes, func(cfg *node.Config) {
		cfg.TLS, cfg.HTTP, cfg.AllowFaults, cfg.Replicas = c.own, "127.0.0.1:0", true, min(nodes, 2)
		for _, change := range changes {
			change(cfg)
		}
	})
	put(t, c.dial(c.vault), secretKey, secretValue)
	return c
}

func (c *cluster) issue(r certs.Request) *tls.Config {
	r.Life = time.Hour
	folder, err := certs.Issue(c.authority, r)
	must(c.t, err)
	cfg, err := certs.Load(folder)
	must(c.t, err)
	return cfg
}

func (c *cluster) dial(as *tls.Config) *client.DB {
	db, err := client.Dial(c.t.Context(), c.Peers, client.WithTLS(as))
	must(c.t, err)
	c.t.Cleanup(func() { db.Close() })
	return db
}

func put(t *testing.T, db *client.DB, key, value string) {
	t.Helper()
	_, err := db.Put(t.Context(), []byte(key), []byte(value))
	must(t, err)
}

func scan(ctx context.Context, tx *client.Tx, r client.Range) error {
	for _, err := range tx.Scan(ctx, r) {
		if err != nil {
			return err
		}
	}
	return nil
}

func wantDenied(t *testing.T, what string, err error, words string) {
	t.Helper()
	if !errors.Is(err, client.ErrDenied) || !strings.Contains(err.Error(), words) {
		t.Errorf("%s gave %v, want a denial with %s", what, err, words)
	}
}
