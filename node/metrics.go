package node

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sgtdb/sgt/internal/wire"
)

func (n *Node) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{n})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
}

// collector turns a node's status into metrics, so that the two always agree.
type collector struct{ node *Node }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, m := c.node.status(nil), sink(out)
	m.gauge("has_leader", "Whether this node is in touch with a leader.", oneIf(s.InTouch()))
	m.gauge("healthy", "Whether this node can commit and read, as /healthz says.", oneIf(len(faultsOf(s)) == 0))
	m.gauge("warnings", "Warnings that sgt status shows for this node.", uint64(len(s.Warnings())))
	m.gauge("memory_limit_bytes", "The memory that this node stays within; 0 for no limit.", s.MemoryBytes)
	m.gauge("memory_used_bytes", "The memory that it holds, without its mapped files.", s.MemoryUsedBytes)
	m.counter("log_lines_dropped_total", "Lines that this node dropped because its log was not read quickly enough.", c.node.logQueue.dropped.Load(), nil)
	role := s.Role
	if s.HasBothRoles() {
		role = string(Combined)
	}
	m.value("build_info", "Always 1; the labels describe this node.", prometheus.GaugeValue, 1,
		prometheus.Labels{"version": s.Version, "role": role, "zone": s.Member.ZoneOrHost()})
	if s.CertExpiresUnix > 0 {
		m.gauge("certificate_expiry_timestamp_seconds", "When this node's certificate or its authority expires, in Unix time.", uint64(s.CertExpiresUnix))
		m.gauge("certificate_warning_timestamp_seconds", "From when this node warns of an expiry, in Unix time.", uint64(c.node.certificate.expiry().WarnFrom.Unix()))
	}
	for _, usage := range s.Tenants {
		m.tenant(usage)
	}
	if s.Coordinator != nil {
		m.coordinator(s.Coordinator)
	}
	if s.Storage != nil {
		m.storage(s.Storage)
	}
}

type sink chan<- prometheus.Metric

func (m sink) coordinator(c *wire.CoordinatorStatus) {
	m.transactions(c.Counters)
	m.gauge("is_leader", "Whether this node serves as the leader.", oneIf(c.Leader != nil))
	m.gauge("raft_term", "The current Raft term.", c.Term)
	m.gauge("position", "The last durable update.", c.Position)
	m.gauge("backlog_bytes", "Memory held by updates that a storage node has not flushed.", c.BacklogBytes)
	m.gauge("short_slots", "Slots with fewer replicas than they should have.", uint64(c.ShortSlots()))
	m.gauge("unserved_slots", "Slots with no replica at all.", uint64(c.UnservedSlots()))
	crowding := c.Map.Crowding()
	m.gauge("replicas", "Copies that each slot should have.", uint64(c.Map.GetReplicas()))
	m.gauge("shared_zone_slots", "Slots with two replicas in one zone.", uint64(crowding.Shared.Len()))
	m.gauge("single_zone_slots", "Slots whose replicas, two or more, are all in one zone.", uint64(crowding.Confined.Len()))
	m.gauge("cluster_level", "The level of the cluster's formats, which rises once all nodes are upgraded.", uint64(c.ClusterLevel()))
	m.gauge("expiring_keys", "Keys that have a time to live.", c.ExpiringKeys)
	m.gauge("expiry_bytes", "Memory held by the deadlines of those keys.", c.ExpiryBytes)
	m.gauge("expiry_limit_bytes", "The most that those deadlines may hold, on the leader.", c.Leader.GetExpiryLimitBytes())
	m.gauge("watchers", "Watches that this node serves as the leader.", c.Leader.GetWatchers())
	m.gauge("watch_floor_position", "The oldest position that a watch can start from.", c.WatchFloor)
	m.gauge("stuck_nodes", "Nodes that are behind this leader and make no progress.", uint64(len(c.Stuck())))
	m.seconds("log_stalled_seconds", "How long entries have waited with none committed.", c.Log.GetStalledMs())
	m.seconds("log_write_seconds", "How long the current or latest write to this node's log has taken.", c.Log.GetWriteMs())
	m.gauge("snapshots", "Open snapshots.", c.Snapshots)
	m.gauge("window_commits", "Commits in the leader's window.", c.Leader.GetWindowCommits())
	m.gauge("window_bytes", "An estimate of the memory of the leader's window.", c.Leader.GetWindowBytes())
	m.gauge("live_transactions", "Transactions that have started and not ended.", c.Leader.GetLive())
	m.gauge("clients", "Clients connected to this node as the leader.", c.Leader.GetSessions())
	m.gauge("commits_queued", "Commits that wait at the leader for their share of the log or of storage.", c.Leader.GetQueuedRequests())
	m.value("longest_hold_seconds", "The longest that one task kept the leader from all others, in the last 10 to 20 s.",
		prometheus.GaugeValue, float64(c.Leader.GetLongestHoldUs())/1e6, nil)
	m.seconds("oldest_transaction_seconds", "The age of the oldest live transaction.", c.Leader.GetOldestLiveMs())
}

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}

func (m sink) gauge(name, help string, value uint64) {
	m.value(name, help, prometheus.GaugeValue, float64(value), nil)
}

func (m sink) seconds(name, help string, ms uint64) {
	m.value(name, help, prometheus.GaugeValue, float64(ms)/1000, nil)
}

func (m sink) counter(name, help string, value uint64, labels prometheus.Labels) {
	m.value(name, help, prometheus.CounterValue, float64(value), labels)
}

func (m sink) value(name, help string, kind prometheus.ValueType, value float64, labels prometheus.Labels) {
	m <- prometheus.MustNewConstMetric(prometheus.NewDesc("sgt_"+name, help, nil, labels), kind, value)
}

func (m sink) histogram(name, help string, h *wire.Histogram) {
	buckets, count := map[float64]uint64{}, uint64(0)
	for i, bound := range h.Bounds {
		count += h.Counts[i]
		buckets[bound] = count
	}
	m <- prometheus.MustNewConstHistogram(prometheus.NewDesc("sgt_"+name, help, nil, nil), count+h.Counts[len(h.Bounds)], h.Sum, buckets)
}
