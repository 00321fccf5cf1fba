// Package replica keeps a node's copy of its slots whole. It copies slots from and to
// siblings, looks for damage, and mends that from them.
package replica

import (
	"context"

	"github.com/hashicorp/go-hclog"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/storage/internal/store"
)

// Replica is the loops of one node.
type Replica struct {
	Name     string
	Store    *store.Store
	Endpoint *link.Endpoint
	Log      hclog.Logger
	Shares   budget.Storage
	Answers  *budget.Room

	// Local hears each result of the node's own disk, and returns it.
	Local func(error) error
	// RoomToRebuild says why the disk cannot take a second file, or the rest of one that is begun.
	RoomToRebuild func(begun bool) error

	scrubSoon wake.Bell
}

// Loops returns what must run, side by side, until its context ends.
func (r *Replica) Loops() []func(context.Context) error {
	r.scrubSoon = wake.NewBell()
	return []func(context.Context) error{r.reconcile, r.scrubLoop, r.repairLoop, r.mendLoop}
}
