package node

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sgtdb/sgt/internal/wire"
)

func (m sink) tenant(u *wire.TenantUsage) {
	of := prometheus.Labels{"tenant": u.Name}
	m.counter("tenant_requests_total", "Requests of a tenant to this node, as the leader or as storage.", u.Requests, of)
	m.counter("tenant_received_bytes_total", "Bytes that those requests took.", u.ReceivedBytes, of)
	m.counter("tenant_sent_bytes_total", "Bytes that their answers took.", u.SentBytes, of)
	m.counter("tenant_aborts_total", "Transactions of a tenant that aborted on a cycle.", u.Aborts, of)
	m.counter("tenant_denials_total", "Requests that were beyond a tenant's rights.", u.Denials, of)
	m.value("tenant_connections", "Connections that a tenant has to this node.", prometheus.GaugeValue, float64(u.Connections), of)
}
