package node

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/web/httpapi"
	"github.com/sgtdb/sgt/internal/wire"
)

// webTenants has the tenant of each connection to the HTTP port that is one's.
type webTenants struct{ byConn sync.Map }

type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// admit counts r's connection from its first request on. They come one at a time.
func (t *webTenants) admit(r *http.Request, ledger *tenants.Ledger) (*tenants.Tenant, error) {
	conn := r.Context().Value(connKey{}).(*tls.Conn)
	if known, ok := t.byConn.Load(conn); ok {
		return known.(*tenants.Tenant), nil
	}
	granted, err := rights.Of(r.TLS.PeerCertificates[0])
	if err != nil {
		return nil, err
	}
	tenant, err := ledger.Admit(granted)
	if err != nil {
		return nil, err
	}
	t.byConn.Store(conn, tenant)
	return tenant, nil
}

func (t *webTenants) closed(conn net.Conn) {
	if tenant, ok := t.byConn.LoadAndDelete(conn); ok {
		tenant.(*tenants.Tenant).Leave()
	}
}

// serveTenant tells of the node's health no more than to a stranger, since a problem may name a key.
func (n *Node) serveTenant(site *httpapi.Site, w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/healthz" {
		n.serveStranger(w, r)
		return
	}
	tenant, err := n.webTenants.admit(r, n.endpoint.Tenants)
	if err != nil {
		hangUpSoon(w)
		httpapi.RefuseTenant(w, err)
		return
	}
	site.ServeHTTP(w, httpapi.AsTenant(r, tenant))
}

// dialFor returns a client of this node's cluster that has only a tenant's rights.
func (n *Node) dialFor(ctx context.Context, r rights.Rights) (*client.DB, error) {
	return client.Dial(ctx, []string{n.self.Addr}, client.WithTLS(link.OnBehalfOf(n.cfg.TLS, r)))
}

// statusFor returns what a tenant may know of s: the members, how they are doing, and
// its own usage. It names each field that it passes on, so a new one stays out.
func statusFor(tenant string, s *wire.NodeStatus) *wire.NodeStatus {
	shown := &wire.NodeStatus{
		ForTenant: tenant, Member: s.Member, Role: s.Role, Cluster: s.Cluster, Version: s.Version, Level: s.Level,
		Tenants: slices.DeleteFunc(s.Tenants, func(u *wire.TenantUsage) bool { return u.Name != tenant }),
	}
	if st := s.Storage; st != nil {
		shown.Storage = &wire.StorageStatus{Following: st.Following, Applied: st.Applied, Held: st.Held, Copying: st.Copying}
		if len(st.Problems) > 0 {
			shown.Storage.Problems = []string{"its storage has a problem, which the status names to an operator"}
		}
	}
	c := s.Coordinator
	if c == nil {
		return shown
	}
	shown.Coordinator = &wire.CoordinatorStatus{
		LeaderAddr: c.LeaderAddr, Term: c.Term, Coordinators: c.Coordinators, Position: c.Position,
		Map: c.Map, Log: c.Log, Level: c.Level, WatchFloor: c.WatchFloor,
	}
	if l := c.Leader; l != nil {
		shown.Coordinator.Leader = &wire.LeaderStatus{Epoch: l.Epoch, Followers: l.Followers, HeldByStorageMs: l.HeldByStorageMs, LevelWait: l.LevelWait}
	}
	return shown
}
