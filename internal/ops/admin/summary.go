package admin

import (
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/internal/wire"
)

// Summary is a Survey for people and scripts. Its JSON is "sgt status --json".
type Summary struct {
	Cluster  string   `json:"cluster"`
	Leader   string   `json:"leader"` // empty if there is none
	Term     uint64   `json:"term"`
	Position uint64   `json:"position"`
	Healthy  bool     `json:"healthy"`
	Problems []string `json:"problems"`
	Warnings []string `json:"warnings"` // which leave it healthy

	Level     uint32 `json:"level"`      // of the cluster's formats; see wire.FirstLevel
	LevelWait string `json:"level_wait"` // why it is not this sgt's yet, or empty

	Replicas        uint32 `json:"replicas"`
	ShortSlots      int    `json:"short_slots"`
	UnservedSlots   int    `json:"unserved_slots"` // those of the short ones with no replica at all
	MovingSlots     int    `json:"moving_slots"`
	Zones           int    `json:"zones"`             // that have a storage node which is not drained
	SharedZoneSlots int    `json:"shared_zone_slots"` // with two replicas in one zone
	BacklogBytes    uint64 `json:"backlog_bytes"`
	WindowCommits   uint64 `json:"window_commits"`
	WindowBytes     uint64 `json:"window_bytes"`
	Live            uint64 `json:"live_transactions"`
	OldestLiveMs    uint64 `json:"oldest_transaction_ms"`
	Snapshots       uint64 `json:"snapshots"`
	ExpiringKeys    uint64 `json:"expiring_keys"`
	Watchers        uint64 `json:"watchers"`

	Nodes   []Row    `json:"nodes"`
	Tenants []Tenant `json:"tenants"` // by name
	// ForTenant names the tenant who asked. It is told of no keys, clients or other tenants, so their counts are 0.
	ForTenant string `json:"for_tenant,omitempty"`
}

// Row is one node of a Summary.
type Row struct {
	Name    string `json:"name"`
	Role    string `json:"role"` // coordinator, storage or, for both, node
	Zone    string `json:"zone"`
	Version string `json:"version"` // empty if it is down
	ID      string `json:"id"`
	Addr    string `json:"addr"`
	HTTP    string `json:"http"`
	Up      bool   `json:"up"`
	Leader  bool   `json:"leader"`
	// State is leader, follower, joining, serving, copying, draining, drained,
	// detached (up, but without a leader) or down.
	State string `json:"state"`
	// StorageState is State for the storage role alone, and empty without that role.
	StorageState string  `json:"storage_state"`
	Lag          *uint64 `json:"lag"`   // commits behind the leader; null if unknown
	Slots        int     `json:"slots"` // of which it is a ready replica

	// 0 if it is down, or does not say.
	MemoryBytes     uint64 `json:"memory_bytes"`
	MemoryUsedBytes uint64 `json:"memory_used_bytes"`

	// Of a storage node that is up, and otherwise 0.
	Keys      uint64 `json:"keys"`
	FileBytes uint64 `json:"file_bytes"`
	FreeBytes uint64 `json:"free_bytes"`
}

// Summary judges s.
func (s *Survey) Summary() Summary {
	c := s.known.GetCoordinator()
	l := c.GetLeader()
	sum := Summary{
		Cluster: s.known.GetCluster(), Leader: s.Leader.GetMember().GetName(), Term: c.GetTerm(), Position: c.GetPosition(),
		Replicas: c.GetMap().GetReplicas(), ShortSlots: c.ShortSlots(), BacklogBytes: c.GetBacklogBytes(), Snapshots: c.GetSnapshots(),
		WindowCommits: l.GetWindowCommits(), WindowBytes: l.GetWindowBytes(), Live: l.GetLive(), OldestLiveMs: l.GetOldestLiveMs(),
		UnservedSlots: c.UnservedSlots(), Problems: []string{}, Warnings: []string{}, Nodes: []Row{},
	}
	sum.ExpiringKeys, sum.Watchers = c.GetExpiringKeys(), l.GetWatchers()
	sum.Tenants, sum.ForTenant = s.tenants(), s.known.GetForTenant()
	sum.Level, sum.LevelWait = c.ClusterLevel(), s.levelWait()
	crowding := c.GetMap().Crowding()
	sum.Zones, sum.SharedZoneSlots = crowding.Zones, crowding.Shared.Len()
	sum.Warnings = append(sum.Warnings, zoneWarnings(c.GetMap(), crowding)...)
	sum.Warnings = append(sum.Warnings, s.revocationWarnings()...)
	if s.Leader == nil {
		sum.Problems = append(sum.Problems, "there is no leader")
	}
	for _, n := range s.Nodes {
		row := s.row(n)
		sum.Nodes = append(sum.Nodes, row)
		cutOff := row.State == "detached" && s.Leader != nil // without a leader, all are
		if !row.Up || cutOff {
			sum.Problems = append(sum.Problems, row.Name+" is "+row.State)
		} else if slices.Contains(c.Stuck(), row.Name) {
			sum.Problems = append(sum.Problems, row.Name+" makes no progress")
		}
		sum.Problems = append(sum.Problems, about(row.Name, n.Status.Problems())...)
		sum.Warnings = append(sum.Warnings, about(row.Name, n.Status.Warnings())...)
	}
	for _, n := range c.GetMap().GetNodes() {
		sum.MovingSlots += wire.SlotsOf(n.Target).Without(wire.SlotsOf(n.Ready)).Len()
	}
	if sum.UnservedSlots > 0 {
		sum.Problems = append(sum.Problems, fmt.Sprintf("%d slots have no replica, so their keys cannot be read", sum.UnservedSlots))
	}
	if short := sum.ShortSlots - sum.UnservedSlots; short > 0 {
		sum.Problems = append(sum.Problems, fmt.Sprintf("%d slots are short of replicas", short))
	}
	sum.Healthy = len(sum.Problems) == 0
	return sum
}

func about(name string, findings []string) (lines []string) {
	for _, finding := range findings {
		lines = append(lines, name+": "+finding)
	}
	return lines
}

func (s *Survey) row(n Node) Row {
	c := s.known.Coordinator
	stored := c.Map.Node(n.Member.Name)
	ready := wire.SlotsOf(stored.GetReady())
	row := Row{
		Name: n.Member.Name, Role: n.Role, ID: n.Member.Id, Addr: n.Member.Addr, HTTP: n.Member.Http,
		Up: n.Status != nil, Leader: n.Member.Id == s.Leader.GetMember().GetId(), Slots: ready.Len(),
		Zone: n.Member.ZoneOrHost(), Version: n.version(),
	}
	row.MemoryBytes, row.MemoryUsedBytes = n.Status.GetMemoryBytes(), n.Status.GetMemoryUsedBytes()
	disk := n.Status.GetStorage()
	row.Keys, row.FileBytes, row.FreeBytes = disk.GetKeys(), disk.GetFileBytes(), disk.GetFreeBytes()
	if row.Up && s.Leader != nil {
		row.Lag = new(c.Position - min(c.Position, n.position()))
	}
	if n.Stores() {
		row.StorageState = storageState(n.Status, stored)
	}
	switch {
	case !row.Up:
		row.State = "down"
	case !n.Status.InTouch():
		row.State = "detached"
	case !n.Coordinates():
		row.State = row.StorageState
	case row.Leader:
		row.State = "leader"
	case n.Voter:
		row.State = "follower"
	default:
		row.State = "joining"
	}
	return row
}

// position is how far a node that is up has come, in the slower of its roles.
func (n Node) position() uint64 {
	coordinator, storage := n.Status.Coordinator.GetPosition(), n.Status.Storage.GetApplied()
	if n.Role == bothRoles {
		return min(coordinator, storage)
	}
	return max(coordinator, storage)
}

func storageState(status *wire.NodeStatus, stored *wire.StorageNode) string {
	switch ready := wire.SlotsOf(stored.GetReady()); {
	case status == nil:
		return "down"
	case !status.Storage.GetFollowing():
		return "detached"
	case stored == nil:
		return "joining"
	case stored.Draining && ready.Empty():
		return "drained"
	case stored.Draining:
		return "draining"
	case stored.Assigned() != ready:
		return "copying"
	}
	return "serving"
}
