// Package admin looks at any cluster by its address, waits for nodes to serve,
// changes the membership and the number of replicas, and compacts storage.
package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const repeatEvery = 100 * time.Millisecond

// Admin is a way into one cluster. Its changes outlast a spell in which no
// coordinator answers, so they take a while to give up on a wrong address.
type Admin struct {
	endpoint *link.Endpoint
	addrs    []string
}

// New returns an Admin for the cluster with a coordinator at any of addrs.
func New(endpoint *link.Endpoint, addrs []string) *Admin { return &Admin{endpoint, addrs} }

// Remove takes a node out of the cluster. A storage node's slots move first.
// progress, which may be nil, hears how many are left.
func (a *Admin) Remove(ctx context.Context, name string, progress func(slotsLeft int)) error {
	return a.Change(ctx, name, wire.Action_ACTION_REMOVE, progress)
}

// Change repeats its request to whoever leads, until the action is done.
func (a *Admin) Change(ctx context.Context, name string, action wire.Action, progress func(slotsLeft int)) error {
	return a.repeat(ctx, &wire.ChangeRequest{Name: name, Action: action}, func(reply *wire.ChangeReply, repeated bool) error {
		removedEarlier := action == wire.Action_ACTION_REMOVE && repeated
		if reply.Unknown && !removedEarlier {
			return fmt.Errorf("refused: the cluster has no node named %q", name)
		}
		if progress != nil && reply.SlotsLeft > 0 {
			progress(int(reply.SlotsLeft))
		}
		return nil
	})
}

// SetReplicas returns once each slot has this many replicas. progress, which may be
// nil, hears how many slots do not yet, and the nodes that are down and hold them up.
func (a *Admin) SetReplicas(ctx context.Context, replicas uint32, progress func(slotsLeft int, down []string)) error {
	return a.repeat(ctx, &wire.ChangeRequest{Action: wire.Action_ACTION_REPLICAS, Replicas: replicas}, func(reply *wire.ChangeReply, _ bool) error {
		if reply.Unknown {
			return errors.New("refused: the leader runs sgt 0.1, which cannot change the number of replicas; upgrade the coordinators first")
		}
		if progress != nil && reply.SlotsLeft > 0 {
			progress(int(reply.SlotsLeft), reply.Down)
		}
		return nil
	})
}

// repeat sends request until it is done, refused, or names no node. It shows heard
// each reply, and whether an earlier request may have taken effect.
func (a *Admin) repeat(ctx context.Context, request *wire.ChangeRequest, heard func(reply *wire.ChangeReply, repeated bool) error) error {
	seeker := a.seeker(ctx)
	for begun := false; ; begun = true {
		reply, uncertain, err := askLeader(ctx, seeker, rpc.MembershipClient.Change, request)
		if err == nil {
			err = heard(reply, begun || uncertain)
		}
		if err != nil || reply.Done || reply.Unknown {
			return err
		}
		if !wake.Sleep(ctx, repeatEvery) {
			return ctx.Err()
		}
	}
}
