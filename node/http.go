package node

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/web/dashboard"
	"github.com/sgtdb/sgt/internal/web/httpapi"
	"github.com/sgtdb/sgt/internal/wire"
)

func (n *Node) routes() http.Handler {
	site := &httpapi.Site{Probes: map[string]http.Handler{"/healthz": http.HandlerFunc(n.healthz), "/metrics": n.metrics()}}
	for _, addr := range []string{n.self.Addr, n.self.Http, n.cfg.HTTP} {
		if host, _, _ := net.SplitHostPort(addr); host != "" {
			site.Hosts = append(site.Hosts, host)
		}
	}
	if n.coordinator != nil {
		site.Pages = dashboard.Pages(n.survey, n.cfg.TLS != nil)
		site.API = httpapi.New(httpapi.Config{Dial: n.dial, Idle: n.cfg.MaxTxnAge})
		n.onClose(site.API.Close)
	}
	return site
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
