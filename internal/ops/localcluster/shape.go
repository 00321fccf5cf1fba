package localcluster

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strconv"

	"github.com/sgtdb/sgt/node"
)

// The ports, counted from the base: coordinators from 0, storage nodes from 10,
// and each node's HTTP 50 above its own.
const (
	maxCoordinators = 9
	maxStorage      = 40
	spareOffset     = 9 // no node's
	storageOffset   = 10
	httpOffset      = 50
	portSpan        = 100
)

// Shape is what a cluster is made of. A field that is zero stands for what the
// folder holds or, in a new cluster, for the default.
type Shape struct {
	Coordinators, Storage, Replicas, BasePort int
	// Zones is how many the storage nodes are dealt to. Without it, all are in their host's.
	Zones int
}

// Default is the shape of a new cluster.
var Default = Shape{Coordinators: 3, Storage: 3, Replicas: 2, BasePort: 7400}

func (s Shape) or(other Shape) Shape {
	return Shape{
		Coordinators: cmp.Or(s.Coordinators, other.Coordinators), Storage: cmp.Or(s.Storage, other.Storage),
		Replicas: cmp.Or(s.Replicas, other.Replicas), BasePort: cmp.Or(s.BasePort, other.BasePort), Zones: cmp.Or(s.Zones, other.Zones),
	}
}

// String gives s as the flags of "sgt cluster up".
func (s Shape) String() string {
	flags := fmt.Sprintf("--coordinators %d --storage %d --replicas %d --base-port %d", s.Coordinators, s.Storage, s.Replicas, s.BasePort)
	if s.Zones > 0 {
		flags += " --zones " + strconv.Itoa(s.Zones)
	}
	return flags
}

func (s Shape) check() error {
	const maxBase = 1<<16 - portSpan
	switch {
	case s.Coordinators < 1 || s.Coordinators > maxCoordinators:
		return fmt.Errorf("%d coordinators: use 1 to %d", s.Coordinators, maxCoordinators)
	case s.Storage < 1 || s.Storage > maxStorage:
		return fmt.Errorf("%d storage nodes: use 1 to %d", s.Storage, maxStorage)
	case s.Replicas < 1 || s.Replicas > s.Storage:
		return fmt.Errorf("%d replicas need as many storage nodes, and there are %d; lower --replicas or raise --storage", s.Replicas, s.Storage)
	case s.Zones < 0 || s.Zones > s.Storage:
		return fmt.Errorf("%d zones need as many storage nodes, and there are %d; lower --zones or raise --storage", s.Zones, s.Storage)
	case s.BasePort < 1 || s.BasePort > maxBase:
		return fmt.Errorf("base port %d: use 1 to %d", s.BasePort, maxBase)
	}
	return nil
}

// plan lays out a new cluster.
func (s Shape) plan() (layout, error) {
	if s.Replicas == 0 && s.Storage == 1 {
		s.Replicas = 1
	}
	s = s.or(Default)
	if err := s.check(); err != nil {
		return layout{}, err
	}
	l := layout{Format: layoutFormat, BasePort: s.BasePort, Replicas: s.Replicas, Zones: s.Zones}
	for i := range s.Coordinators {
		l.Nodes = append(l.Nodes, member{Name: "c" + strconv.Itoa(i+1), Role: node.Coordinator, Port: s.BasePort + i})
	}
	for i := range s.Storage {
		l.Nodes = append(l.Nodes, member{Name: "s" + strconv.Itoa(i+1), Role: node.Storage, Port: s.BasePort + storageOffset + i, Zone: l.nextZone()})
	}
	return l, nil
}

// ReserveBasePort returns a base at which the ports of the default shape are free,
// and keeps other callers from it until hold is closed, even while all nodes are
// down. The ports lie below those that systems hand to outgoing connections, so a
// node that was killed finds its own free again.
func ReserveBasePort() (base int, hold io.Closer, err error) {
	const lowest, highest, tries = 10_000, 32_000, 50
	for range tries {
		base := lowest + portSpan*rand.N((highest-lowest)/portSpan)
		hold, err := net.Listen("tcp", loopback(base+spareOffset))
		if err != nil {
			continue
		}
		if l, err := (Shape{BasePort: base}).plan(); err == nil && checkPorts(l.Nodes) == nil {
			return base, hold, nil
		}
		hold.Close()
	}
	return 0, nil, errors.New("found no free ports on 127.0.0.1")
}

func checkPorts(members []member) error {
	for _, m := range members {
		for _, addr := range []string{m.addr(), m.http()} {
			l, err := net.Listen("tcp", addr)
			if err != nil {
				return fmt.Errorf("%s cannot listen on %s: %w", m.Name, addr, errors.Unwrap(err))
			}
			l.Close()
		}
	}
	return nil
}
