package consensus

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxCoordinators = 9
	// caughtUp is how many entries a new coordinator may lack when it gets its vote.
	caughtUp = 64
)

// serverOf gives a coordinator a Raft id that includes the id of its data
// folder, so that a wiped node is a stranger.
func serverOf(m *wire.Member) raft.Server {
	return raft.Server{ID: raft.ServerID(m.Name + "/" + m.Id), Address: raft.ServerAddress(m.Addr), Suffrage: raft.Voter}
}

func memberOf(s raft.Server) *wire.Member {
	name, id, _ := strings.Cut(string(s.ID), "/")
	return &wire.Member{Name: name, Id: id, Addr: string(s.Address)}
}

// leader returns who leads, or nobody if this node knows better than Raft.
func (c *Node) leader(r *raft.Raft) (s raft.Server) {
	if s.Address, s.ID = r.LeaderWithID(); c.lostLeader(r) || s.ID == c.id && !c.leads(r, r.CurrentTerm()) {
		return raft.Server{}
	}
	return s
}

// Directory says where the coordinators are, as far as this node knows.
func (c *Node) Directory() *wire.Directory {
	d := new(wire.Directory)
	if r := c.raft.Load(); r != nil {
		d.Leader = string(c.leader(r).Address)
		for _, s := range serversOf(r) {
			d.Coordinators = append(d.Coordinators, string(s.Address))
		}
	}
	return d
}

// Join takes a coordinator one step towards being a voter at its current
// address. It calls again until it is one.
func (l *Lead) Join(ctx context.Context, req *wire.JoinRequest) (*wire.JoinReply, error) {
	c := l.node
	c.membership.Lock()
	defer c.membership.Unlock()

	r, joiner := l.raft, serverOf(req.Member)
	servers := serversOf(r)
	namesake := named(servers, req.Member.Name)
	known := namesake != nil && namesake.ID == joiner.ID
	if known {
		if copied := c.refuseCopy(ctx, req.Member, memberOf(*namesake)); copied != nil {
			return joinRefusal("%v", copied), nil
		}
	}
	stored := c.state.View().Shards.Node(req.Member.Name)
	holder := slices.IndexFunc(servers, func(s raft.Server) bool { return s.Address == joiner.Address && s.ID != joiner.ID })
	barrier := func() raft.Future { return r.Barrier(rpcTimeout) }
	step := func() raft.Future { return r.AddNonvoter(joiner.ID, joiner.Address, 0, rpcTimeout) }
	switch level := c.state.View().Level; {
	case max(req.Level, wire.FirstLevel) < level:
		return joinRefusal("the cluster has been upgraded to level %d, which this coordinator's sgt does not know; upgrade sgt", level), nil
	case known && *namesake == joiner:
		return &wire.JoinReply{Voter: true}, await(ctx, barrier) // the configuration may not be committed yet
	case known && holder >= 0: // a voter keeps its vote, and says where it is when it joins
		step = func() raft.Future {
			return r.AddNonvoter(servers[holder].ID, respell(joiner.Address, servers), 0, rpcTimeout)
		}
	case known && (namesake.Suffrage == raft.Voter || req.LastIndex > 0 && req.LastIndex+caughtUp >= r.CommitIndex()):
		step = func() raft.Future { return r.AddVoter(joiner.ID, joiner.Address, 0, rpcTimeout) }
	case known && namesake.Address == joiner.Address:
		return new(wire.JoinReply), nil // still catching up
	case known:
	case req.Returning:
		// Only a leader that is sure of itself may tell a node to stop.
		return &wire.JoinReply{Refusal: wire.ErrRemoved.Error(), Removed: true}, await(ctx, barrier)
	case namesake != nil && c.answers(ctx, *namesake):
		return joinRefusal(nameRunning, req.Member.Name, namesake.Address), nil
	case stored != nil && stored.Member.Id != req.Member.Id:
		// A node of both roles replaces its old self as a storage node first. That is
		// refused if the old folder has a last copy, and the folder must then still be of use.
		if both, err := c.hasBothRoles(ctx, req.Member); both || err != nil {
			return new(wire.JoinReply), err
		}
		return joinRefusal("a storage node is named %s; choose another name", req.Member.Name), nil
	case namesake != nil:
		if others, up := c.votersBeside(ctx, servers, namesake.ID); 2*up <= others {
			return new(wire.JoinReply), nil // until there is a quorum without its old self
		}
		step = func() raft.Future { return r.RemoveServer(namesake.ID, 0, rpcTimeout) }
	case len(servers) >= maxCoordinators:
		return joinRefusal("the cluster has %d coordinators, which is the limit", maxCoordinators), nil
	}
	return new(wire.JoinReply), await(ctx, step)
}

func joinRefusal(format string, args ...any) *wire.JoinReply {
	return &wire.JoinReply{Refusal: fmt.Sprintf(format, args...)}
}

// answers reports whether this very coordinator is up.
func (c *Node) answers(ctx context.Context, server raft.Server) bool {
	conn, err := c.addresses.dial(ctx, link.Term, server)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

func (c *Node) otherVoters(r *raft.Raft) (voters []raft.Server) {
	for _, s := range serversOf(r) {
		if s.ID != c.id && s.Suffrage == raft.Voter {
			voters = append(voters, s)
		}
	}
	return voters
}

func isVoter(servers []raft.Server, id raft.ServerID) bool {
	return slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == id && s.Suffrage == raft.Voter })
}

// serversOf returns the latest configuration, which may not be committed yet.
func serversOf(r *raft.Raft) []raft.Server { return r.GetConfiguration().Configuration().Servers }
