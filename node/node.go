// Package node runs a coordinator, a storage node or both in this process: its
// data folder, its listeners and its way into a cluster.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/coordinator"
	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/storage"
)

// Node is a running node.
type Node struct {
	cfg         Config
	log         hclog.Logger
	logQueue    *logQueue
	runID       string // see wire.NodeStatus.Run
	self        *wire.Member
	folder      *folder
	endpoint    *link.Endpoint
	feeds       feeds
	certificate certificate
	webTenants  webTenants

	coordinator *coordinator.Coordinator // nil on a storage node
	storage     *storage.Storage         // nil on a coordinator
	storageHung bool                     // its Run has not returned
	voteless    atomic.Bool              // of both roles, only storage is left

	closers []func() error // run from last to first
	stop    context.CancelCauseFunc
	done    chan struct{}
	err     error
}

var errClosed = errors.New("closed")

// Start returns once the node listens. It finds its cluster in the background.
func Start(cfg Config) (*Node, error) {
	n := &Node{cfg: cfg, runID: newID(), done: make(chan struct{})}
	if cfg.Listener != nil {
		n.onClose(func() { cfg.Listener.Close() })
	}
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.release())
	}
	ctx, stop := context.WithCancelCause(context.Background())
	n.stop = stop
	go func() {
		defer close(n.done)
		stop(cmp.Or(n.run(ctx), errClosed))
		if cause := context.Cause(ctx); !errors.Is(cause, errClosed) {
			n.err = cause
		}
		n.err = errors.Join(n.err, n.release())
	}()
	return n, nil
}

// Addr returns the address at which clients and other nodes reach n.
func (n *Node) Addr() string { return n.self.Addr }

// HTTPAddr returns the address of n's HTTP server, or "" if it has none.
func (n *Node) HTTPAddr() string { return n.self.Http }

// Done is closed once n has stopped, by Close or because it cannot go on.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err says why n stopped by itself. It is nil while n runs and after a clean Close.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// Close stops n and returns Err.
func (n *Node) Close() error {
	n.log.Info("stopping") // too late to show if it has stopped by itself
	n.stop(errClosed)
	<-n.done
	return n.err
}

func (n *Node) onClose(f func()) {
	n.closers = append(n.closers, func() error { f(); return nil })
}

func (n *Node) release() (err error) {
	for i := len(n.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, n.closers[i]())
	}
	return err
}

func (n *Node) claimFolder() (err error) {
	if err := n.cfg.complete(); err != nil {
		return err
	}
	if n.folder, err = openFolder(n.cfg); err != nil {
		return err
	}
	logger := n.cfg.Logger
	if n.cfg.Name == "" {
		n.cfg.Name, logger = n.folder.Name, logger.Named(n.folder.Name)
	}
	n.logQueue, n.log = newLogQueue(logger)
	n.onClose(n.logQueue.close)
	n.closers = append(n.closers, n.folder.lock.Close)
	connections := min(link.MaxClients(), n.cfg.budget().Connections)
	n.endpoint = &link.Endpoint{
		Name: n.cfg.Name, ID: n.folder.ID, TLS: n.cfg.TLS,
		Clients: link.NewClientLimit(connections), Tenants: tenants.NewLedger(min(connections, maxHTTPConns), n.log.Warn),
	}
	if n.cfg.Role.coordinates() {
		n.endpoint.Shares = n.cfg.budget().Coordinator.Wire()
	}
	n.endpoint.Bind(n.folder.Cluster)
	if n.cfg.AllowFaults {
		n.endpoint.Faults = new(fault.Injector)
	}
	return nil
}

func (n *Node) open() error {
	if err := n.claimFolder(); err != nil {
		return err
	}
	listener, web, err := n.listen()
	if err != nil {
		return err
	}
	port, calls := n.endpoint.Serve(listener)
	n.onClose(port.Close)
	server := link.NewServer()
	if err := n.openRoles(port, server); err != nil {
		return err
	}
	rpc.RegisterNodeServer(server, statusService{node: n})
	go server.Serve(calls) //nolint:errcheck // ends with Stop
	n.onClose(server.Stop)
	if web != nil {
		n.serveHTTP(web)
	}
	n.log.Info("listening", "role", n.cfg.Role, "addr", n.self.Addr, "http", n.self.Http)
	return nil
}

func (n *Node) run(ctx context.Context) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	wg.Go(func() { n.watchCertificate(ctx) }) // already now, since a wrong one may keep it from its cluster
	if err := n.refuseCopy(ctx); err != nil {
		return fmt.Errorf("this node does not start: %w", err)
	}
	if err := n.discover(ctx); err != nil {
		return err
	}
	n.endpoint.Bind(n.folder.Cluster)

	wg.Go(func() {
		if err := n.checkCluster(ctx); err != nil {
			n.stop(err)
		}
	})
	wg.Go(func() { n.watchHealth(ctx) })
	return n.runRoles(ctx)
}
