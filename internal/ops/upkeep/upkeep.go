// Package upkeep has what an operator asks of the stored data: a compaction, and
// giving up slots that are lost.
package upkeep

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

const repeatEvery = 100 * time.Millisecond

// Compact has a storage node give its free space back, and waits for that.
func Compact(ctx context.Context, endpoint *link.Endpoint, node *wire.Member) (*wire.Compaction, error) {
	conn, err := endpoint.Connect(ctx, node.Addr, node.Id)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	ctx, cancel := conn.Watch(ctx)
	defer cancel()
	stream, err := rpc.NewStorageClient(conn).Compact(ctx, new(wire.CompactRequest))
	var result *wire.Compaction
	for err == nil && result.GetBytesAfter() == 0 {
		result, err = stream.Recv()
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return result, link.Plain(err)
}

// Loss is the giving up of some storage nodes, in the cluster with a coordinator at any of Addrs.
type Loss struct {
	Endpoint *link.Endpoint
	Addrs    []string
	Nodes    []string
}

// Slots returns those that no other node holds. It changes nothing.
func (l Loss) Slots(ctx context.Context) (wire.Slots, error) {
	reply, err := l.ask(ctx, &wire.LossRequest{Nodes: l.Nodes})
	return wire.SlotsOf(reply.GetSlots()), err
}

// Accept removes the nodes and has the lost slots start again, empty. It is refused
// if any but the given slots would be lost.
func (l Loss) Accept(ctx context.Context, slots wire.Slots) error {
	for {
		reply, err := l.ask(ctx, &wire.LossRequest{Nodes: l.Nodes, Accept: true, Slots: slots.Bytes()})
		if err != nil || reply.Done {
			return err
		}
		if !link.Sleep(ctx, repeatEvery) {
			return ctx.Err()
		}
	}
}

func (l Loss) ask(ctx context.Context, request *wire.LossRequest) (reply *wire.LossReply, err error) {
	seeker := link.NewSeeker(l.Endpoint, l.Addrs)
	conn := seeker.Seek(ctx, func(conn *link.Client) (_ *wire.Directory, err error) {
		reply, err = rpc.NewMembershipClient(conn).AcceptLoss(ctx, request)
		if code := status.Code(err); code == codes.PermissionDenied || code == codes.Unimplemented {
			reply, err = &wire.LossReply{Refusal: link.Plain(err).Error()}, nil
		}
		if d := reply.GetDirectory(); d != nil {
			return d, link.Redirected(d)
		}
		return nil, err
	})
	if conn == nil {
		failures, _ := seeker.Failures()
		return nil, errors.Join(fmt.Errorf("no leader answers (%s)", failures), ctx.Err())
	}
	conn.Close()
	if reply.Refusal != "" {
		return nil, fmt.Errorf("refused: %s", reply.Refusal)
	}
	return reply, nil
}
