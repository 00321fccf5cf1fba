package node

import (
	"context"
	"crypto/tls"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/web/dashboard"
	"github.com/sgtdb/sgt/internal/web/httpapi"
	"github.com/sgtdb/sgt/internal/wire"
)

// maxHeaderBytes fits a URL with three of the longest keys, in percent-encoding.
const maxHeaderBytes = 10 * wire.MaxKeyBytes

// serveHTTP serves the HTTP port until the node closes.
func (n *Node) serveHTTP(l net.Listener) {
	site := n.site()
	server := &http.Server{
		Handler: n.refusingRevoked(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.TLS == nil || link.RoleOf(*r.TLS).Check(link.ClientRole) == nil:
				site.ServeHTTP(w, r)
			case link.RoleOf(*r.TLS) == link.TenantRole:
				n.serveTenant(site, w, r)
			default:
				n.serveStranger(w, r)
			}
		}),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeaderBytes,
		DisableGeneralOptionsHandler: true, ConnState: n.trackWebConn, ConnContext: withConn,
		ErrorLog: n.log.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
	}
	go server.Serve(l) //nolint:errcheck // ends with Shutdown
	n.onClose(func() { site.Shutdown(server) })
}

func (n *Node) site() *httpapi.Site {
	site := &httpapi.Site{Probes: map[string]http.Handler{"/healthz": http.HandlerFunc(n.healthz), "/metrics": n.metrics()}, Pages: profilePages()}
	site.Hosts = slices.Clone(n.cfg.HTTPNames)
	for _, addr := range []string{n.self.Addr, n.self.Http, n.cfg.HTTP} {
		if host := hostOf(addr); host != "" {
			site.Hosts = append(site.Hosts, host)
		}
	}
	if n.coordinator != nil {
		board := dashboard.New(n.survey, n.status, n.cfg.TLS != nil)
		n.onClose(board.Close)
		maps.Copy(site.Pages, board.Pages())
		shares := n.cfg.budget().Coordinator
		site.API = httpapi.New(httpapi.Config{Dial: n.dial, DialFor: n.dialFor, Idle: n.cfg.MaxTxnAge, Bytes: shares.HTTP, Largest: shares.Request})
		n.onClose(site.API.Close)
	}
	return site
}

// refusingRevoked looks at each request, so that a revoked holder is told why.
func (n *Node) refusingRevoked(serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.TLS != nil {
			if err := link.CheckRevoked(n.cfg.TLS, r.TLS.VerifiedChains); err != nil {
				hangUpSoon(w)
				httpapi.Deny(w, err)
				return
			}
		}
		serve(w, r)
	}
}

// hangUpSoon keeps a caller that is not served from holding on to its connection.
func hangUpSoon(w http.ResponseWriter) {
	control, deadline := http.NewResponseController(w), time.Now().Add(5*time.Second)
	_ = control.SetReadDeadline(deadline) // fails only if the connection is gone
	_ = control.SetWriteDeadline(deadline)
	w.Header().Set("Connection", "close")
	w.Header().Set("Cache-Control", "no-store")
}

// serveStranger tells a caller without a certificate, such as a load balancer,
// whether the node is healthy, and nothing else. It then hangs up.
func (n *Node) serveStranger(w http.ResponseWriter, r *http.Request) {
	hangUpSoon(w)
	switch {
	case r.URL.Path != "/healthz" || r.Method != http.MethodGet && r.Method != http.MethodHead:
		http.Error(w, "that takes a certificate with a role", http.StatusForbidden)
	case len(faultsOf(n.status(nil))) > 0:
		http.Error(w, "unavailable", http.StatusServiceUnavailable)
	default:
		_, _ = io.WriteString(w, "ok\n") // nobody is left to tell
	}
}

// trackWebConn keeps the HTTP port's connections under the node's Trust.
func (n *Node) trackWebConn(conn net.Conn, state http.ConnState) {
	switch secured, ok := conn.(*tls.Conn); {
	case ok && state == http.StateActive:
		n.endpoint.Trust.Add(secured)
	case ok && state == http.StateClosed:
		n.endpoint.Trust.Remove(secured.NetConn())
		n.webTenants.closed(conn)
	}
}

func (n *Node) healthz(w http.ResponseWriter, _ *http.Request) {
	if faults := faultsOf(n.status(nil)); len(faults) > 0 {
		http.Error(w, strings.Join(faults, "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n") // nobody is left to tell
}

// dial returns a client of this node's cluster.
func (n *Node) dial(ctx context.Context) (*client.DB, error) {
	return client.Dial(ctx, []string{n.self.Addr}, client.WithTLS(n.cfg.TLS))
}

// survey asks all nodes of the cluster about themselves.
func (n *Node) survey(ctx context.Context) *admin.Survey {
	return admin.New(n.endpoint, []string{n.self.Addr}).Survey(ctx, &wire.StatusRequest{Conflicts: true})
}
