package node_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

// webConn is an HTTP connection that has had the head of an answer.
type webConn struct {
	*tls.Conn
	answer *http.Response
}

func openWeb(t *testing.T, own *tls.Config, addr, path string) webConn {
	conn, err := tls.Dial("tcp", addr, own)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return webConn{Conn: conn}.get(t, path)
}

func (c webConn) get(t *testing.T, path string) webConn {
	_, err := fmt.Fprintf(c, "GET %s HTTP/1.1\r\nHost: sgt\r\n\r\n", path)
	must(t, err)
	c.answer, err = http.ReadResponse(bufio.NewReader(c), nil) //nolint:bodyclose // the connection is closed
	must(t, err)
	return c
}

func TestARevokedHolderIsShutOutAndNobodyElse(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	folderOf := func(role link.Role, name string, hosts ...string) string {
		folder, err := certs.Issue(dir, certs.Request{Role: role, Name: name, Hosts: hosts, Life: day})
		must(t, err)
		return folder
	}
	c := inprocess.StartCombined(t, 3, func(cfg *node.Config) {
		cfg.HTTP, cfg.TLSDir = "127.0.0.1:0", folderOf(link.NodeRole, cfg.Name, "127.0.0.1")
	})
	holder := func(folder string) (*tls.Config, *client.DB) {
		own, err := certs.Load(folder)
		must(t, err)
		db, err := client.Dial(t.Context(), c.Peers, client.WithTLS(own))
		must(t, err)
		t.Cleanup(func() { db.Close() })
		return own, db
	}
	revoke := func(name string) {
		_, _, err := certs.Revoke(dir, []string{name})
		must(t, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	good, goodDB := holder(folderOf(link.ClientRole, "good"))
	tenant, err := certs.Issue(dir, certs.Request{Role: link.TenantRole, Name: "bad", Write: [][]byte{{}}, Life: day})
	must(t, err)
	bad, badDB := holder(tenant)
	write(t, goodDB, "large", large)
	load := startCounters(t, goodDB)
	defer load.stop()

	web, resuming := c.Leader().Member.Http, link.Latest(bad).Clone()
	resuming.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	keptAlive, webWatch := openWeb(t, resuming, web, "/v1/kv/absent"), openWeb(t, resuming, web, "/v1/watch?prefix=quiet")
	undisturbed := openWeb(t, good, web, "/v1/kv/absent")
	_, err = io.Copy(io.Discard, undisturbed.answer.Body)
	must(t, err)
	snapshot, err := badDB.Snapshot(ctx, client.Range{})
	must(t, err)
	_, err = snapshot.Get(ctx, []byte("large"))
	must(t, err)
	watch := badDB.Watch(ctx, client.Prefix([]byte("quiet")), client.Now)

	_, err = certs.Renew(dir, []string{"bad"}, day)
	must(t, err)
	revoke("bad")
	wantDenied := func(what string, err error) {
		t.Helper()
		if !errors.Is(err, client.ErrDenied) || !strings.Contains(err.Error(), `"bad" was revoked`) {
			t.Errorf("%s: %v", what, err)
		}
	}
	for _, err := range watch {
		wantDenied("a watch", err)
	}
	for _, conn := range []webConn{keptAlive, webWatch} {
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("an HTTP connection stays open")
		}
	}
	warnings := func(ctx context.Context) []string {
		return admin.New(&link.Endpoint{TLS: good}, c.Peers).Survey(ctx, nil).Summary().Warnings
	}
	c.Await(func(ctx context.Context) error {
		if statuses, _ := (&link.Endpoint{TLS: bad}).Poll(ctx, c.Peers, nil); statuses[0] != nil || statuses[1] != nil || statuses[2] != nil {
			return errors.New("a node still answers")
		}
		return nil
	})
	_, err = snapshot.Get(ctx, []byte("large"))
	wantDenied("a read from storage", err)
	_, err = increment(ctx, badDB, []byte("x"))
	wantDenied("a transaction", err)
	_, err = client.Dial(ctx, c.Peers, client.WithTLS(resuming))
	wantDenied("a new client", err)
	again := openWeb(t, resuming, web, "/v1/kv/large").answer
	if body, _ := io.ReadAll(again.Body); again.StatusCode != http.StatusForbidden || !strings.Contains(string(body), "was revoked") {
		t.Errorf("HTTP answers %s: %.100s", again.Status, body)
	}
	if status := undisturbed.get(t, "/v1/kv/absent").answer.StatusCode; status != http.StatusNotFound {
		t.Errorf("another holder gets %d", status)
	}

	must(t, os.WriteFile(filepath.Join(dir, "n1", "ca.crl"), []byte("-----BEGIN X509 CRL-----\nMII"), 0o600))
	c.Await(func(ctx context.Context) error {
		if all := warnings(ctx); !slices.ContainsFunc(all, func(w string) bool { return strings.HasPrefix(w, "n1: it keeps its last good revocation list") }) {
			return fmt.Errorf("the warnings are %q", all)
		}
		return nil
	})

	// The leader's own folder does not get the list, as if it had been stolen.
	leader := c.Leader().Member
	stolen := filepath.Join(dir, leader.Name, "ca.crl")
	before, err := os.ReadFile(filepath.Join(dir, "ca.crl"))
	must(t, err)
	revoke(leader.Name)
	must(t, os.WriteFile(stolen, before, 0o600))
	_, err = (&link.Endpoint{TLS: good}).Status(ctx, leader.Addr)
	wantMessage(t, err, "that node is shut out")
	var commits int64
	c.Await(func(ctx context.Context) error {
		if next := admin.New(&link.Endpoint{TLS: good}, c.Peers).Survey(ctx, nil).Leader; next == nil || next.Member.Name == leader.Name {
			commits = load.commits.Load()
			return errors.New("there is no new leader")
		}
		if load.commits.Load() < commits+3 && !t.Failed() {
			return errors.New("the load stands still")
		}
		return nil
	})
}
