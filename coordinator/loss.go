package coordinator

import (
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// AcceptLoss takes one step towards giving up storage nodes and their last copies.
func (s service) AcceptLoss(_ context.Context, req *wire.LossRequest) (*wire.LossReply, error) {
	l := s.leader.Load()
	if l == nil || time.Since(l.began) < reconnectTime { // or a node that is up may seem gone
		return &wire.LossReply{Directory: s.consensus.Directory()}, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.requestUpkeep()
	return l.placement.AcceptLoss(l.state.View().Shards, req), nil
}
