// Package host is what a node hands to the coordinator or the storage that it
// runs. It is internal so that none of it is part of the promised API.
package host

import (
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// Config is the folder, identity and connections of a node.
type Config struct {
	Dir   string
	Self  *wire.Member
	Peers []string // where to look for the leader

	// Returning says that others count on the folder's files, so they must exist.
	Returning bool

	Budget   budget.Budget
	Endpoint *link.Endpoint
	Server   *grpc.Server // not yet serving; nil for a recovery
	Logger   hclog.Logger
}

// Coordinator adds what only a coordinator needs.
type Coordinator struct {
	Config
	Port *link.Port

	Replicas        int           // of each slot, if this node makes the first shard map
	MaxTxnAge       time.Duration // 60 s if zero
	MaxTurn         time.Duration // see node.Config
	ElectionTimeout time.Duration // likewise

	// Joined is called once this node is a voter. In later runs it is Returning.
	Joined func() error
}
