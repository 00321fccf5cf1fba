package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"

	"github.com/sgtdb/sgt/coordinator"
	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage"
)

// flushPatience is how long a node whose coordinator has failed waits for its
// storage's last flush. The log has all that the flush would write.
const flushPatience = 3 * time.Second

// openRoles opens the files of the node's roles, and registers their services.
func (n *Node) openRoles(port *link.Port, server *grpc.Server) error {
	if n.cfg.Role.stores() {
		if err := n.openStorage(server); err != nil {
			return err
		}
	}
	if n.cfg.Role.coordinates() {
		return n.openCoordinator(port, server)
	}
	return nil
}

func (n *Node) hostConfig(server *grpc.Server, returning bool) host.Config {
	return host.Config{
		Dir: n.cfg.Dir, Self: n.self, Peers: n.cfg.Peers, Returning: returning,
		Budget: n.cfg.budget(), Endpoint: n.endpoint, Server: server, Logger: n.log,
	}
}

func (n *Node) openStorage(server *grpc.Server) (err error) {
	cfg := n.hostConfig(server, *n.folder.hasData())
	if n.cfg.Role == Combined { // its own coordinator knows the leader, and may be the only one
		cfg.Peers = append([]string{n.self.Addr}, cfg.Peers...)
	}
	if n.storage, err = storage.Open(cfg); err != nil {
		return err
	}
	n.closers = append(n.closers, n.closeStorage)
	return n.folder.markHasData()
}

func (n *Node) closeStorage() error {
	if n.storageHung {
		return fmt.Errorf("the storage file in %s stays open, because a write has not ended", n.cfg.Dir)
	}
	return n.storage.Close()
}

func (n *Node) openCoordinator(port *link.Port, server *grpc.Server) (err error) {
	cfg := n.cfg
	n.coordinator, err = coordinator.Open(host.Coordinator{
		Config: n.hostConfig(server, n.folder.Joined), Port: port, Replicas: cfg.Replicas, MaxTxnAge: cfg.MaxTxnAge,
		MaxTurn: cfg.MaxTurn, ElectionTimeout: cfg.ElectionTimeout,
		Joined: func() error { return n.folder.markJoined(n.self.Addr) },
	})
	if err == nil {
		n.closers = append(n.closers, n.coordinator.Close)
	}
	return err
}

// runRoles returns when ctx ends or a role fails. Storage stops last, so that it
// serves reads while a leader hands over, and it outlives a coordinator that is removed.
func (n *Node) runRoles(ctx context.Context) error {
	switch {
	case n.coordinator == nil:
		return n.storage.Run(ctx)
	case n.storage == nil:
		return n.coordinator.Run(ctx, n.folder.Founders)
	}
	coordinating, stopCoordinator := context.WithCancel(ctx)
	defer stopCoordinator()
	storing, stopStorage := context.WithCancel(context.WithoutCancel(ctx))
	stored := make(chan error, 1)
	go func() {
		stored <- n.storage.Run(storing)
		stopCoordinator()
	}()
	err := n.coordinator.Run(coordinating, n.folder.Founders)
	if coordinating.Err() == nil && (err == nil || errors.Is(err, wire.ErrRemoved)) {
		// A recovery takes the vote of all but one survivor, and still counts on their
		// slots. If the node was removed in both roles, the leader tells storage too.
		n.voteless.Store(true)
		<-coordinating.Done()
		err = nil
	}
	stopStorage()
	if err == nil {
		return <-stored
	}
	select {
	case storageErr := <-stored:
		return errors.Join(err, storageErr)
	case <-time.After(flushPatience): // it may hang on the disk that stopped the coordinator
		n.storageHung = true
		return err
	}
}
