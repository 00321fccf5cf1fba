package node_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

const day = 24 * time.Hour

// counters runs transactions until it is stopped, and fails the test if one fails.
type counters struct {
	commits atomic.Int64
	stop    func()
}

func increment(ctx context.Context, db *client.DB, key []byte) (count int, err error) {
	err = db.Update(ctx, func(tx *client.Tx) error {
		values, err := tx.GetMany(ctx, key, []byte("large")) // from the leader, and from storage
		if err != nil {
			return err
		}
		count = len(values[0]) + 1
		return tx.Put(key, make([]byte, count))
	})
	return count, err
}

func startCounters(t *testing.T, dbs ...*client.DB) *counters {
	var wg sync.WaitGroup
	running, cancel := context.WithCancel(t.Context())
	c := &counters{stop: func() { cancel(); wg.Wait() }}
	for i, db := range dbs {
		wg.Go(func() {
			for want := 1; wake.Sleep(running, 40*time.Millisecond); want++ {
				if got, err := increment(context.WithoutCancel(running), db, fmt.Append(nil, i)); err != nil || got != want {
					t.Errorf("transaction %d counted %d: %v", want, got, err)
					return
				}
				c.commits.Add(1)
			}
		})
	}
	return c
}

// shown returns the serial number of the certificate at addr, and how many
// authorities it trusts.
func shown(own *tls.Config, addr string) (serial string, authorities int, err error) {
	cfg := link.Latest(own).Clone()
	cfg.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		authorities = len(request.AcceptableCAs)
		return &cfg.Certificates[0], nil
	}
	conn, err := tls.Dial("tcp", addr, cfg)
	if err != nil {
		return "", 0, err
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].SerialNumber.String(), authorities, nil
}

func TestAllCertificatesAreReplacedUnderLoad(t *testing.T) {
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
	app, err := certs.Load(folderOf(link.ClientRole, "app"))
	must(t, err)
	asApp, asOldApp := &link.Endpoint{TLS: app}, &link.Endpoint{TLS: link.Latest(app)}
	db, err := client.Dial(t.Context(), c.Peers, client.WithTLS(app))
	must(t, err)
	defer db.Close()
	write(t, db, "large", large)
	load := startCounters(t, db, c.Dial())
	defer load.stop()

	everyNode := func(holds func(s *wire.NodeStatus) error) {
		t.Helper()
		before := load.commits.Load()
		c.Await(func(ctx context.Context) error {
			wake.Sleep(ctx, 250*time.Millisecond) // each look takes many handshakes
			statuses, err := asApp.Poll(ctx, c.Peers, nil)
			for _, s := range statuses {
				if err == nil {
					err = holds(s)
				}
			}
			if err == nil && load.commits.Load() < before+3 && !t.Failed() {
				err = errors.New("the load stands still")
			}
			return err
		})
	}
	// inUse checks both ports against the node's folder, and the node's own client, which serves HTTP.
	inUse := func(authorities int) func(*wire.NodeStatus) error {
		return func(s *wire.NodeStatus) error {
			files, err := certs.Load(c.Configs[s.Member.Name].TLSDir)
			must(t, err)
			for _, addr := range []string{s.Member.Addr, s.Member.Http} {
				serial, trusted, err := shown(app, addr)
				if err != nil || serial != files.Certificates[0].Leaf.SerialNumber.String() || trusted != authorities {
					return fmt.Errorf("%s shows %s and trusts %d authorities: %w", addr, serial, trusted, err)
				}
			}
			_, err = fetch(t.Context(), &link.Endpoint{TLS: link.Latest(app)}, s.Member.Http, "/v1/kv/large")
			must(t, err)
			return nil
		}
	}
	warns := func(s *wire.NodeStatus, text string) bool {
		return slices.ContainsFunc(s.NodeWarnings, func(w string) bool { return strings.Contains(w, text) })
	}
	expiresIn := func(life time.Duration) func(*wire.NodeStatus) error {
		return func(s *wire.NodeStatus) error {
			metrics, err := fetch(t.Context(), &link.Endpoint{TLS: link.Latest(app)}, s.Member.Http, "/metrics")
			metric := "sgt_certificate_expiry_timestamp_seconds " + strconv.FormatFloat(float64(s.CertExpiresUnix), 'g', -1, 64)
			if left := time.Until(time.Unix(s.CertExpiresUnix, 0)); (life-left).Abs() > time.Hour || warns(s, "expires on") || !strings.Contains(metrics, metric) {
				return fmt.Errorf("%s has %v left, and warns %q: %w", s.Member.Name, left, s.NodeWarnings, err)
			}
			return nil
		}
	}
	everyNode(inUse(1))
	everyNode(expiresIn(day))

	// The first file of a renewal arrives alone.
	key, err := os.ReadFile(filepath.Join(dir, "app", "tls.key"))
	must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "n1", "tls.key"), key, 0o600)))
	everyNode(func(s *wire.NodeStatus) error {
		if warns(s, "keeps its old certificate") != (s.Member.Name == "n1") {
			return fmt.Errorf("%s warns %q", s.Member.Name, s.NodeWarnings)
		}
		return nil
	})
	_, err = certs.Renew(dir, []string{"n1"}, day)
	must(t, err)

	_, err = certs.AddAuthority(dir)
	must(t, err)
	everyNode(inUse(2))
	web := c.Leader().Member.Http
	stale, err := tls.Dial("tcp", web, asOldApp.TLS)
	must(t, err)
	defer stale.Close()
	_, err = io.WriteString(stale, "GET /v1/watch?prefix=quiet HTTP/1.1\r\nHost: sgt\r\n\r\n")
	must(t, err)

	_, err = certs.Renew(dir, nil, 365*day)
	must(t, err)
	everyNode(inUse(2))
	_, err = certs.DropOldAuthorities(dir)
	must(t, err)
	everyNode(inUse(1))
	everyNode(expiresIn(365 * day))

	// Who has only the old certificate is shut out, even from a connection that was open.
	must(t, stale.SetDeadline(time.Now().Add(time.Minute)))
	if _, err := io.Copy(io.Discard, stale); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("a connection of the old authority stays open")
	}
	asOldApp.TLS = &tls.Config{Certificates: asOldApp.TLS.Certificates, RootCAs: link.Latest(app).RootCAs}
	if _, err := asOldApp.Status(t.Context(), c.Peers[0]); err == nil {
		t.Error("the old certificate is still let in")
	}
	c.AwaitServing()
}

func TestANodeWarnsNearItsExpiry(t *testing.T) {
	t.Parallel()
	// It is valid from an hour ago, so this is the last quarter of its life.
	folder, err := certs.Issue(t.TempDir(), certs.Request{Role: link.NodeRole, Name: "n1", Hosts: []string{"127.0.0.1"}, Life: 10 * time.Minute})
	must(t, err)
	c := inprocess.StartCombined(t, 1, func(cfg *node.Config) { cfg.TLSDir = folder })
	if warnings := c.Leader().NodeWarnings; !strings.Contains(strings.Join(warnings, " "), "expires on") {
		t.Errorf("it warns %q", warnings)
	}
}
