package admin

import (
	"context"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// LostSlots returns the slots that only the named storage nodes hold. It changes nothing.
func (a *Admin) LostSlots(ctx context.Context, nodes []string) (wire.Slots, error) {
	reply, _, err := askLeader(ctx, a.seeker(ctx), rpc.MembershipClient.AcceptLoss, &wire.LossRequest{Nodes: nodes})
	return wire.SlotsOf(reply.GetSlots()), err
}

// AcceptLoss removes the named storage nodes and has the lost slots start again, empty.
// It is refused if any but the given slots would be lost.
func (a *Admin) AcceptLoss(ctx context.Context, nodes []string, slots wire.Slots) error {
	seeker, request := a.seeker(ctx), &wire.LossRequest{Nodes: nodes, Accept: true, Slots: slots.Bytes()}
	for {
		reply, _, err := askLeader(ctx, seeker, rpc.MembershipClient.AcceptLoss, request)
		if err != nil || reply.Done {
			return err
		}
		if !wake.Sleep(ctx, repeatEvery) {
			return ctx.Err()
		}
	}
}
