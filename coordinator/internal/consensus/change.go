package consensus

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// Change takes a coordinator one step towards what an operator asks for. It
// returns a nil reply if the step is a storage node's, and this node still led
// when it was called.
//
// A node of both roles is removed in three steps. It is drained; it loses its vote;
// and only then it leaves the shard map, since that makes its process stop.
func (l *Lead) Change(ctx context.Context, req *wire.ChangeRequest) (*wire.ChangeReply, error) {
	c := l.node
	c.membership.Lock()
	defer c.membership.Unlock()
	// What a deposed leader says is done, or refuses, may be out of date.
	if err := await(ctx, func() raft.Future { return l.raft.Barrier(rpcTimeout) }); err != nil {
		return nil, err
	}
	servers := serversOf(l.raft)
	server, stored := named(servers, req.Name), c.state.View().Shards.Node(req.Name)
	if server == nil || stored != nil && (req.Action == wire.Action_ACTION_DRAIN || req.Action == wire.Action_ACTION_FILL) {
		return nil, nil
	}
	drained := stored == nil || stored.Draining && stored.Assigned().Empty()
	return c.changeCoordinator(ctx, l.raft, servers, *server, req.Action, drained)
}

func named(servers []raft.Server, name string) *raft.Server {
	if i := slices.IndexFunc(servers, func(s raft.Server) bool { return memberOf(s).Name == name }); i >= 0 {
		return &servers[i]
	}
	return nil
}

// votersBeside counts the voters other than id, and those of them that answer.
func (c *Node) votersBeside(ctx context.Context, servers []raft.Server, id raft.ServerID) (others, up int) {
	for _, s := range servers {
		if s.Suffrage == raft.Voter && s.ID != id {
			if others++; c.answers(ctx, s) {
				up++
			}
		}
	}
	return others, up
}

func (c *Node) changeCoordinator(ctx context.Context, r *raft.Raft, servers []raft.Server, target raft.Server, action wire.Action, drained bool) (*wire.ChangeReply, error) {
	name := memberOf(target).Name
	others, up := c.votersBeside(ctx, servers, target.ID)
	switch {
	case action == wire.Action_ACTION_LEAD && target.ID == c.id:
		return &wire.ChangeReply{Done: true}, nil
	case action == wire.Action_ACTION_LEAD && (target.Suffrage != raft.Voter || !c.answers(ctx, target)):
		return wire.RefuseChange("%s is down or has no vote yet", name), nil
	case action == wire.Action_ACTION_LEAD:
		return c.awaitHandover(ctx, name, func() error { return c.handTo(ctx, r, target) })
	case action != wire.Action_ACTION_REMOVE:
		return wire.RefuseChange("%s is a coordinator, and has no slots", name), nil
	case others == 0:
		return wire.RefuseChange("%s is the last coordinator; add another first", name), nil
	case 2*up <= others:
		return wire.RefuseChange("that would lose the quorum: only %d of the other %d coordinators are up; start or remove those that are down first", up, others), nil
	case !drained:
		return nil, nil
	case target.ID == c.id:
		return c.awaitHandover(ctx, "another coordinator", func() error { return c.handOver(ctx, r) }) // the next leader removes it
	}
	return new(wire.ChangeReply), await(ctx, func() raft.Future { return r.RemoveServer(target.ID, 0, rpcTimeout) })
}

// awaitHandover tries for a while, and lets commits run between the tries.
func (c *Node) awaitHandover(ctx context.Context, successor string, try func() error) (*wire.ChangeReply, error) {
	for began := time.Now(); ; {
		switch err := try(); {
		case err == nil:
			return new(wire.ChangeReply), nil
		case time.Since(began) > rpcTimeout:
			return wire.RefuseChange("%s cannot take the lead: %v; try again once \"sgt status\" shows it without lag", successor, err), nil
		case !wake.Sleep(ctx, c.timeout):
			return nil, ctx.Err()
		}
	}
}
