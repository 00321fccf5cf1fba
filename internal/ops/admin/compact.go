package admin

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Compact has a storage node give its free space back, and waits for that.
func (a *Admin) Compact(ctx context.Context, node *wire.Member) (*wire.Compaction, error) {
	conn, err := a.endpoint.Reach(ctx, node, &wire.Member{Addr: a.addrs[0]})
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
	if status.Code(err) == codes.Unimplemented {
		return nil, errors.New("it runs sgt 0.1, which cannot do that; upgrade it first")
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return result, link.Plain(err)
}
