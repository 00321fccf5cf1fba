package consensus

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// locateEvery paces the search for coordinators that have moved.
const locateEvery = 300 * time.Millisecond

// addresses finds coordinators that are not where the log says. Changing the
// log takes a leader, so if most have moved, they must find each other first.
type addresses struct {
	endpoint *link.Endpoint
	missed   wake.Bell // a coordinator did not answer

	mu     sync.Mutex
	moved  map[raft.ServerID]move
	shares map[raft.ServerID]*wire.Shares // from the last greeting of each; nil from release 0.2
}

type move struct{ from, to raft.ServerAddress }

// of returns where to look for s.
func (a *addresses) of(s raft.Server) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if m, ok := a.moved[s.ID]; ok && m.from == s.Address {
		return string(m.to)
	}
	return string(s.Address)
}

// dial reaches this very node or none. A wiped node on its address must not answer for it.
func (a *addresses) dial(ctx context.Context, channel link.Channel, s raft.Server) (*link.Conn, error) {
	conn, err := a.endpoint.Dial(ctx, channel, a.of(s), memberOf(s).Id)
	if err != nil {
		a.missed.Ring()
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.shares == nil {
		a.shares = map[raft.ServerID]*wire.Shares{}
	}
	a.shares[s.ID] = conn.Peer.Shares
	return conn, nil
}

func (a *addresses) sharesOf(id raft.ServerID) (_ *wire.Shares, told bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.shares[id], a.shares[id] != nil
}

// locate asks this node's peers who they are, whenever a coordinator is missed.
func (c *Node) locate(ctx context.Context, r *raft.Raft) {
	a := &c.addresses
	for a.missed.Wait(ctx) {
		answers, _ := a.endpoint.Poll(ctx, c.cfg.Peers, nil) // a silent one is nil
		moved := map[raft.ServerID]move{}
		for _, s := range serversOf(r) {
			for _, answer := range answers {
				if m := answer.GetMember(); m != nil && serverOf(m).ID == s.ID {
					moved[s.ID] = move{s.Address, raft.ServerAddress(m.Addr)}
				}
			}
		}
		a.mu.Lock()
		a.moved = moved
		a.mu.Unlock()
		wake.Sleep(ctx, locateEvery)
	}
}

// respell returns another spelling of addr that no server has. Raft refuses two
// servers at one address, which keeps hosts that have swapped theirs from saying so.
func respell(addr raft.ServerAddress, servers []raft.Server) raft.ServerAddress {
	for slices.ContainsFunc(servers, func(s raft.Server) bool { return s.Address == addr }) {
		host, port, _ := net.SplitHostPort(string(addr))
		addr = raft.ServerAddress(net.JoinHostPort(host, "0"+port))
	}
	return addr
}
