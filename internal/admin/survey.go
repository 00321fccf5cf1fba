package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// answerTimeout keeps a silent node from holding up the picture of the others.
const answerTimeout = time.Second

// Survey is what the nodes of a cluster say about themselves.
type Survey struct {
	Leader *wire.NodeStatus // nil if none leads
	Nodes  []Node           // coordinators first; none if nobody answers
	Err    error            // why nobody does

	known *wire.NodeStatus // the leader, or else the best-informed coordinator
}

// Node is a member of the cluster.
type Node struct {
	Member *wire.Member
	Role   string
	Voter  bool
	Status *wire.NodeStatus // nil if it is down
}

// Survey starts from the Admin's addresses, and asks every node that they lead to.
func (a *Admin) Survey(ctx context.Context, request *wire.StatusRequest) *Survey {
	s := new(Survey)
	answers := map[string]*wire.NodeStatus{}
	for addrs := a.addrs; len(addrs) > 0; {
		s.Err = errors.Join(s.Err, a.ask(ctx, addrs, request, answers))
		s.choose(answers)
		addrs = nil
		for _, n := range s.members() {
			if _, asked := answers[n.Member.Addr]; !asked {
				addrs = append(addrs, n.Member.Addr)
			}
		}
	}
	if s.known == nil {
		if s.Err == nil {
			s.Err = errors.New("no coordinator of a cluster is at this address")
		}
		return s
	}
	s.Nodes, s.Err = s.members(), nil
	for i, n := range s.Nodes {
		if status := answers[n.Member.Addr]; status.GetMember().GetId() == n.Member.Id {
			s.Nodes[i].Member, s.Nodes[i].Status = status.Member, status
		}
	}
	if s.known.Coordinator.Leader != nil {
		s.Leader = s.known
	}
	return s
}

// Unreachable returns Err with advice for the user, or nil if a coordinator answered.
func (s *Survey) Unreachable() error {
	if s.Err == nil {
		return nil
	}
	return fmt.Errorf("no sgt cluster answers; check the address, or start one with \"sgt cluster up\"\n%w", s.Err)
}

func (a *Admin) ask(ctx context.Context, addrs []string, request *wire.StatusRequest, answers map[string]*wire.NodeStatus) (errs error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, addr := range addrs {
		wg.Go(func() {
			status, err := a.endpoint.Inspect(ctx, addr, request)
			mu.Lock()
			defer mu.Unlock()
			answers[addr], errs = status, errors.Join(errs, err)
		})
	}
	wg.Wait()
	return errs
}

// choose prefers the highest term, since a deposed leader may not know yet.
func (s *Survey) choose(answers map[string]*wire.NodeStatus) {
	for _, status := range answers {
		c, best := status.GetCoordinator(), s.known.GetCoordinator()
		if c != nil && (best == nil || c.Term > best.Term || c.Term == best.Term && c.Leader != nil) {
			s.known = status
		}
	}
}

func (s *Survey) members() (nodes []Node) {
	for _, peer := range s.known.GetCoordinator().GetCoordinators() {
		nodes = append(nodes, Node{Member: peer.Member, Role: "coordinator", Voter: peer.Voter})
	}
	slices.SortFunc(nodes, func(a, b Node) int { return strings.Compare(a.Member.Name, b.Member.Name) })
	for _, n := range s.known.GetCoordinator().GetMap().GetNodes() {
		nodes = append(nodes, Node{Member: n.Member, Role: "storage"})
	}
	return nodes
}

func (s *Survey) directory() *wire.Directory {
	d := new(wire.Directory)
	for _, peer := range s.known.GetCoordinator().GetCoordinators() {
		d.Coordinators = append(d.Coordinators, peer.Member.Addr)
	}
	return d
}

// Summary is a Survey for people and scripts. Its JSON is "sgt status --json".
type Summary struct {
	Cluster  string   `json:"cluster"`
	Leader   string   `json:"leader"` // empty if there is none
	Term     uint64   `json:"term"`
	Position uint64   `json:"position"`
	Healthy  bool     `json:"healthy"`
	Problems []string `json:"problems"`

	Replicas      uint32 `json:"replicas"`
	ShortSlots    int    `json:"short_slots"`
	MovingSlots   int    `json:"moving_slots"`
	BacklogBytes  uint64 `json:"backlog_bytes"`
	WindowCommits uint64 `json:"window_commits"`
	WindowBytes   uint64 `json:"window_bytes"`
	Live          uint64 `json:"live_transactions"`
	OldestLiveMs  uint64 `json:"oldest_transaction_ms"`
	Snapshots     uint64 `json:"snapshots"`

	Nodes []Row `json:"nodes"`
}

// Row is one node of a Summary.
type Row struct {
	Name   string `json:"name"`
	Role   string `json:"role"`
	ID     string `json:"id"`
	Addr   string `json:"addr"`
	HTTP   string `json:"http"`
	Up     bool   `json:"up"`
	Leader bool   `json:"leader"`
	// State is leader, follower, joining, serving, copying, draining, drained,
	// detached (up, but without a leader) or down.
	State string  `json:"state"`
	Lag   *uint64 `json:"lag"`   // commits behind the leader; null if unknown
	Slots int     `json:"slots"` // of which it is a ready replica
}

// Summary judges s.
func (s *Survey) Summary() Summary {
	c := s.known.GetCoordinator()
	l := c.GetLeader()
	sum := Summary{
		Cluster: s.known.GetCluster(), Leader: s.Leader.GetMember().GetName(), Term: c.GetTerm(), Position: c.GetPosition(),
		Replicas: c.GetMap().GetReplicas(), ShortSlots: c.ShortSlots(), BacklogBytes: c.GetBacklogBytes(), Snapshots: c.GetSnapshots(),
		WindowCommits: l.GetWindowCommits(), WindowBytes: l.GetWindowBytes(), Live: l.GetLive(), OldestLiveMs: l.GetOldestLiveMs(),
		Problems: []string{}, Nodes: []Row{},
	}
	if s.Leader == nil {
		sum.Problems = append(sum.Problems, "there is no leader")
	}
	for _, n := range s.Nodes {
		row := s.row(n)
		if sum.Nodes = append(sum.Nodes, row); !row.Up || row.State == "detached" && s.Leader != nil {
			sum.Problems = append(sum.Problems, row.Name+" is "+row.State)
		}
	}
	for _, n := range c.GetMap().GetNodes() {
		sum.MovingSlots += wire.SlotsOf(n.Target).Without(wire.SlotsOf(n.Ready)).Len()
	}
	if sum.ShortSlots > 0 {
		sum.Problems = append(sum.Problems, fmt.Sprintf("%d slots are short of replicas", sum.ShortSlots))
	}
	sum.Healthy = len(sum.Problems) == 0
	return sum
}

func (s *Survey) row(n Node) Row {
	c := s.known.Coordinator
	stored := c.Map.Node(n.Member.Name)
	ready := wire.SlotsOf(stored.GetReady())
	row := Row{
		Name: n.Member.Name, Role: n.Role, ID: n.Member.Id, Addr: n.Member.Addr, HTTP: n.Member.Http,
		Up: n.Status != nil, Leader: n.Member.Id == s.Leader.GetMember().GetId(), Slots: ready.Len(),
	}
	if row.Up && s.Leader != nil {
		row.Lag = new(c.Position - min(c.Position, max(n.Status.Coordinator.GetPosition(), n.Status.Storage.GetApplied())))
	}
	switch {
	case !row.Up:
		row.State = "down"
	case !n.Status.InTouch():
		row.State = "detached"
	case row.Leader:
		row.State = "leader"
	case n.Voter:
		row.State = "follower"
	case stored == nil:
		row.State = "joining"
	case stored.Draining && ready.Empty():
		row.State = "drained"
	case stored.Draining:
		row.State = "draining"
	case stored.Assigned() != ready:
		row.State = "copying"
	default:
		row.State = "serving"
	}
	return row
}
