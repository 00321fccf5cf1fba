package admin

import (
	"context"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Skip moves the cluster's position on. Its error matches ErrRefused if the cluster cannot.
func (a *Admin) Skip(ctx context.Context, request *wire.SkipRequest) error {
	seeker := a.seeker(ctx)
	for {
		reply, _, err := askLeader(ctx, seeker, rpc.MembershipClient.Skip, request)
		if err != nil || reply.Done {
			return err
		}
		if !wake.Sleep(ctx, PollEvery) {
			return ctx.Err()
		}
	}
}
