// Package admin looks at any cluster by its address, waits for nodes to serve,
// and changes the membership.
package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	repeatEvery = 100 * time.Millisecond
	stepTimeout = 15 * time.Second
	// leaderPatience outlasts any election.
	leaderPatience = 20 * time.Second
)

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
	seeker := link.NewSeeker(a.endpoint, a.addrs)
	seeker.Learn(a.Survey(ctx, nil).directory()) // the ones given may be those that go
	for begun := false; ; begun = true {
		reply, uncertain, err := step(ctx, seeker, &wire.ChangeRequest{Name: name, Action: action})
		switch {
		case err != nil:
			return err
		case reply.Done, reply.Unknown && action == wire.Action_ACTION_REMOVE && (begun || uncertain):
			return nil
		case reply.Unknown:
			return fmt.Errorf("refused: the cluster has no node named %q", name)
		case reply.Refusal != "":
			return fmt.Errorf("refused: %s", reply.Refusal)
		case progress != nil && reply.SlotsLeft > 0:
			progress(int(reply.SlotsLeft))
		}
		if !link.Sleep(ctx, repeatEvery) {
			return ctx.Err()
		}
	}
}

// step also reports whether an earlier try may have taken effect.
func step(ctx context.Context, seeker *link.Seeker, request *wire.ChangeRequest) (reply *wire.ChangeReply, uncertain bool, err error) {
	search, cancel := context.WithTimeout(ctx, leaderPatience)
	defer cancel()
	conn := seeker.Seek(search, func(conn *link.Client) (_ *wire.Directory, err error) {
		ctx, cancel := context.WithTimeout(search, stepTimeout)
		defer cancel()
		switch reply, err = rpc.NewMembershipClient(conn).Change(ctx, request); {
		case status.Code(err) == codes.PermissionDenied:
			reply, err = &wire.ChangeReply{Refusal: link.Plain(err).Error()}, nil
		case err != nil:
			uncertain = true
		case reply.Directory != nil:
			return reply.Directory, link.Redirected(reply.Directory)
		}
		return nil, err
	})
	if conn == nil {
		failures, _ := seeker.Failures()
		return nil, uncertain, errors.Join(fmt.Errorf("no leader answers (%s)", failures), ctx.Err())
	}
	conn.Close()
	return reply, uncertain, nil
}

// AwaitJoined waits until a node that was started with the cluster as its peers
// has its vote, or its share of the slots.
func (a *Admin) AwaitJoined(ctx context.Context, name string, progress func(slotsLeft int)) error {
	for seen := time.Now(); ; {
		left, missing := a.Survey(ctx, nil).joined(name)
		if !errors.Is(missing, errAbsent) {
			seen = time.Now()
		}
		if missing == nil || time.Since(seen) > leaderPatience {
			return missing
		}
		if progress != nil && left > 0 {
			progress(left)
		}
		if !link.Sleep(ctx, repeatEvery) {
			return fmt.Errorf("%w: %w", missing, ctx.Err())
		}
	}
}

var errAbsent = errors.New("is down or has not turned up; start it with the cluster's coordinators as --peers")

func (s *Survey) joined(name string) (slotsLeft int, missing error) {
	if s.Leader == nil {
		return 0, errors.New("there is no leader")
	}
	c := s.Leader.Coordinator
	for _, n := range s.Nodes {
		if n.Member.Name != name || n.Status == nil {
			continue
		}
		stored := c.Map.Node(name)
		if stored == nil {
			if !n.Voter {
				return 0, fmt.Errorf("%s is still catching up", name)
			}
			return 0, nil
		}
		slotsLeft = wire.SlotsOf(stored.Target).Without(wire.SlotsOf(stored.Ready)).Len()
		// The old holders let go a moment later, unless a node is down.
		if slotsLeft > 0 || !c.Leader.Follower(name).GetConnected() || !c.Map.Settled() && c.ShortSlots() == 0 {
			return slotsLeft, fmt.Errorf("slots are still moving to %s", name)
		}
		return 0, nil
	}
	return 0, fmt.Errorf("%s %w", name, errAbsent)
}
