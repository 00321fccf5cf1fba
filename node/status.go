package node

import (
	"context"
	"fmt"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

type statusService struct {
	wire.UnimplementedNodeServer
	node *Node
}

func (s statusService) Status(_ context.Context, request *wire.StatusRequest) (*wire.NodeStatus, error) {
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
	s := &wire.NodeStatus{Member: n.self, Role: string(n.cfg.Role), Cluster: n.endpoint.Cluster(), Faults: n.endpoint.Faults.Faults()}
	if n.storage != nil {
		s.Storage = n.storage.Status()
	} else {
		s.Coordinator = n.coordinator.Status(request)
	}
	return s
}

// dial returns a client of this node's cluster.
func (n *Node) dial(ctx context.Context) (*client.DB, error) {
	return client.Dial(ctx, []string{n.self.Addr}, client.WithTLS(n.cfg.TLS))
}

// survey asks all nodes of the cluster about themselves.
func (n *Node) survey(ctx context.Context) *admin.Survey {
	return admin.New(n.endpoint, []string{n.self.Addr}).Survey(ctx, &wire.StatusRequest{Conflicts: true})
}
