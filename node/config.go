package node

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// Role is the job of a node.
type Role string

// The roles.
const (
	Coordinator Role = "coordinator"
	Storage     Role = "storage"
	// Combined is a coordinator and a storage node under one name, on one port and in one folder.
	Combined Role = "node"
)

func (r Role) coordinates() bool { return r != Storage }
func (r Role) stores() bool      { return r != Coordinator }

const minElectionTimeout, maxElectionTimeout = 100 * time.Millisecond, time.Minute

var hostName = regexp.MustCompile(`^[\w.-]+$`)

// Config describes one node.
type Config struct {
	Role Role
	// Name is unique in the cluster, and fixed for the life of Dir. A Combined node
	// needs none: it keeps the one in Dir, or at first is named after its address.
	Name string
	Dir  string // made if missing

	Listen    string       // HOST:PORT for clients and other nodes
	Listener  net.Listener // used instead of Listen if set; the node closes it
	Advertise string       // where others reach the node; by default where it listens
	HTTP      string       // HOST:PORT, or empty for no HTTP
	// HTTPNames are host names, such as a service's, that HTTP without TLS answers to
	// besides IP addresses, localhost and the hosts in Advertise and HTTP.
	HTTPNames []string

	// Zone names what fails together with a storage node, such as its host or its
	// rack. Copies of a slot go to different zones. By default it is the advertised host.
	Zone string

	// Peers are the addresses of coordinators. The first one founds a new
	// cluster once all of them answer and none is in a cluster; every other node
	// joins. A coordinator without peers is a cluster of one, and a Combined node
	// without peers is a whole store.
	Peers []string

	// TLS has the node's certificate in Certificates and the cluster's authority
	// in RootCAs, and makes all ports take mutual TLS. Without it a node listens
	// only on loopback, unless Insecure is set.
	TLS *tls.Config
	// TLSDir takes the place of TLS. It is a folder with tls.crt, tls.key and ca.crt,
	// as "sgt certs" makes it. The node takes up new files while it runs.
	TLSDir   string
	Insecure bool

	Replicas  int           // of each slot in a new cluster; 2 if zero
	MaxTxnAge time.Duration // 60 s if zero
	// MaxTurn bounds how long a retried transaction may hold up others' commits.
	// It is 5 s if zero. A negative value turns turns off.
	MaxTurn time.Duration
	// ElectionTimeout is how long a leader may be silent before the others elect
	// a new one: from 100 ms to a minute, and 600 ms if zero. Give all coordinators the same.
	ElectionTimeout time.Duration
	// WatchHistory is how many bytes of the latest commits a coordinator keeps for
	// watches to start from. If zero, it is a share of Memory, and 64 MiB at most.
	WatchHistory int64
	// Memory is the bytes that the node sizes its queues and caches to stay within. It
	// needs 256 MiB, and zero is no limit. The node leaves Go's own limit to the program.
	Memory int64
	// MemoryUsed, unless it is nil, tells the status and the metrics how many bytes
	// are in use. Only the program knows how much of its heap is the node's.
	MemoryUsed func() int64

	// AllowFaults lets anyone who can reach the node make it crash, drop traffic
	// or fail its disk. It is for fault testing only.
	AllowFaults bool
	// TightLimits shrinks a coordinator's log and backlog, so that a short fault
	// test meets snapshots and dropped replicas.
	TightLimits bool

	// Logger is silent if nil. The node does not wait for it: if it blocks, lines are dropped and counted.
	Logger hclog.Logger
}

// complete checks cfg and fills in the defaults that need no listener.
func (cfg *Config) complete() error {
	cfg.Replicas = cmp.Or(cfg.Replicas, 2)
	if cfg.Logger == nil {
		cfg.Logger = hclog.NewNullLogger()
	}
	switch {
	case cfg.Role != Coordinator && cfg.Role != Storage && cfg.Role != Combined:
		return fmt.Errorf("role %q: use %s, %s or %s", cfg.Role, Coordinator, Storage, Combined)
	case cfg.TLS != nil && cfg.TLSDir != "":
		return errors.New("give TLS or TLSDir, not both")
	case cfg.Dir == "":
		return errors.New("a node needs a data folder")
	case cfg.Role == Storage && len(cfg.Peers) == 0:
		return errors.New("a storage node needs the address of a coordinator among its peers")
	case cfg.Replicas < 1 || cfg.Replicas > wire.SlotCount:
		return fmt.Errorf("%d replicas: use 1 to %d", cfg.Replicas, wire.SlotCount)
	case cfg.MaxTxnAge < 0:
		return fmt.Errorf("a transaction's age limit of %v: it must be positive", cfg.MaxTxnAge)
	case cfg.Memory < 0:
		return fmt.Errorf("a memory of %d bytes: it must be positive", cfg.Memory)
	case cfg.WatchHistory < 0:
		return fmt.Errorf("a watch history of %d bytes: it must be positive", cfg.WatchHistory)
	case cfg.ElectionTimeout != 0 && (cfg.ElectionTimeout < minElectionTimeout || cfg.ElectionTimeout > maxElectionTimeout):
		return fmt.Errorf("an election timeout of %v: use %v to %v", cfg.ElectionTimeout, minElectionTimeout, maxElectionTimeout)
	}
	errs := []error{wire.CheckZone(cfg.Zone)}
	if cfg.Name != "" || cfg.Role != Combined {
		errs = append(errs, wire.CheckName(cfg.Name))
	}
	for _, addr := range cfg.Peers {
		errs = append(errs, wire.CheckAddr(addr))
	}
	for _, name := range cfg.HTTPNames {
		if !hostName.MatchString(name) {
			errs = append(errs, fmt.Errorf("the HTTP name %q: give a host name alone, without a scheme, a port or a wildcard", name))
		}
	}
	if cfg.Listener == nil {
		errs = append(errs, wire.CheckAddr(cfg.Listen))
	}
	for _, optional := range []string{cfg.Advertise, cfg.HTTP} {
		if optional != "" {
			errs = append(errs, wire.CheckAddr(optional))
		}
	}
	return errors.Join(errs...)
}

// budget divides the node's memory.
func (cfg *Config) budget() budget.Budget {
	b := budget.New(cfg.Memory, budget.Roles{Coordinator: cfg.Role.coordinates(), Storage: cfg.Role.stores()})
	c := &b.Coordinator
	if cfg.TightLimits {
		c.Backlog, c.Log, c.WatchHistory = 1<<20, 512<<10, 1<<20
	}
	c.WatchHistory = cmp.Or(int(min(cfg.WatchHistory, math.MaxInt)), c.WatchHistory)
	return b
}

// defaultName is made of the address, so that it differs between nodes and comes
// back after a folder is wiped.
func (cfg *Config) defaultName() (string, error) {
	const usualPort = "7400"
	addr := cmp.Or(cfg.Advertise, cfg.Listen)
	if cfg.Advertise == "" && cfg.Listener != nil {
		addr = named(cfg.Listen, cfg.Listener)
	}
	host, port, err := splitAdvertised(addr)
	if err != nil {
		return "", err
	}
	name := link.NameOfHost(host)
	if port != usualPort {
		name += "-" + port
	}
	if wire.CheckName(name) != nil {
		return "", fmt.Errorf("the address %s makes no name for a node; give it one with --name", addr)
	}
	return name, nil
}

// checkExposure refuses a listener that others could reach without TLS.
func (cfg *Config) checkExposure(l net.Listener) error {
	if addr, ok := l.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() && cfg.TLS == nil && cfg.TLSDir == "" && !cfg.Insecure {
		return fmt.Errorf("anyone who can reach %s could read and change all data; use --tls with a certificate from \"sgt certs\", or pass --insecure", addr)
	}
	return nil
}
