package node

import (
	"net"
	"net/http"

	"github.com/sgtdb/sgt/internal/dashboard"
	"github.com/sgtdb/sgt/internal/httpapi"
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
