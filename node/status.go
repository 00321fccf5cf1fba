package node

import (
	"context"
	"fmt"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/version"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

type statusService struct {
	rpc.UnimplementedNodeServer
	node *Node
}

func (s statusService) Status(ctx context.Context, request *wire.StatusRequest) (*wire.NodeStatus, error) {
	if tenant := link.TenantOf(ctx); tenant != nil {
		return statusFor(tenant.Name(), s.node.status(nil)), nil
	}
	return s.node.status(request), nil
}

func (s statusService) SetFaults(_ context.Context, faults *wire.Faults) (*wire.Faults, error) {
	n := s.node
	if n.endpoint.Faults == nil {
		return nil, fmt.Errorf("%s was not started for fault testing; that takes --allow-faults", n.cfg.Name)
	}
	n.log.Info("faults set", "faults", faults.String())
	return n.endpoint.Faults.Set(faults)
}

func (n *Node) status(request *wire.StatusRequest) *wire.NodeStatus {
	s := &wire.NodeStatus{
		Member: n.self, Role: string(n.cfg.Role), Cluster: n.endpoint.Cluster(), Run: n.runID,
		Faults: n.endpoint.Faults.Faults(), Version: version.String(), Level: wire.NewestLevel,
		Tenants: n.endpoint.Tenants.Usage(),
	}
	if n.storage != nil {
		s.Storage = n.storage.Status()
	}
	if n.voteless.Load() {
		s.Role = string(Storage)
		s.NodeWarnings = append(s.NodeWarnings, "it is no longer a coordinator, and only stores; for both roles, start it with an empty folder once no slot is short of replicas")
	} else if n.coordinator != nil {
		s.Role = string(Coordinator) // also with both roles: 0.1 takes no other for a peer
		s.Coordinator = n.coordinator.Status(request)
		n.feeds.describe(s.Coordinator)
	}
	if warning := n.endpoint.Clients.Warning(); warning != "" {
		s.NodeWarnings = append(s.NodeWarnings, warning)
	}
	n.describeMemory(s)
	n.certificate.describe(s)
	return s
}

func (n *Node) describeMemory(s *wire.NodeStatus) {
	s.MemoryBytes = uint64(n.cfg.Memory)
	if n.cfg.MemoryUsed != nil {
		s.MemoryUsedBytes = uint64(max(n.cfg.MemoryUsed(), 0))
	}
	if warning := budget.Warning(n.cfg.Memory); warning != "" {
		s.NodeWarnings = append(s.NodeWarnings, warning)
	}
}
