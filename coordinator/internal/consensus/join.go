package consensus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// joinAndStay makes this node a voter, and then watches that it stays one. It
// returns when ctx ends, or when the node must stop: with nil if it was removed.
func (c *Node) joinAndStay(ctx context.Context, r *raft.Raft) error {
	seeker := link.NewSeeker(c.cfg.Endpoint, append([]string{c.cfg.Self.Addr}, c.cfg.Peers...))
	for joined := false; ; joined = true {
		seeker.Learn(c.Directory())
		switch reply := c.join(ctx, r, seeker, joined || c.cfg.Returning); {
		case reply == nil:
			return nil
		case reply.Removed && joined:
			c.log.Info("the coordinator stops: it was removed from the cluster")
			return nil
		case reply.Removed:
			return fmt.Errorf("the leader refused this node: %w", wire.ErrRemoved)
		case reply.Refusal != "":
			return fmt.Errorf("the leader refused this node: %s", reply.Refusal)
		}
		if err := c.cfg.Joined(); err != nil {
			return err
		}
		// A leader stops talking to a node that it has removed, without a last word.
		for member := true; member && wake.Sleep(ctx, time.Second); {
			member = c.Directory().Leader != "" && slices.Contains(serversOf(r), serverOf(c.cfg.Self))
		}
	}
}

// join asks the leader for a vote until it has one or is refused.
func (c *Node) join(ctx context.Context, r *raft.Raft, seeker *link.Seeker, returning bool) (reply *wire.JoinReply) {
	conn := seeker.Seek(ctx, func(conn *link.Client) (_ *wire.Directory, err error) {
		ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
		defer cancel()
		last := r.LastIndex()
		reply, err = rpc.NewMembershipClient(conn).Join(ctx, &wire.JoinRequest{Member: c.cfg.Self, Returning: returning, LastIndex: last, Level: wire.NewestLevel})
		if err == nil && reply.Refusal == "" && (!reply.Voter || last == 0) {
			return reply.Directory, errors.New("not a voter yet")
		}
		return nil, err
	})
	if conn == nil {
		return nil
	}
	conn.Close()
	return reply
}
