package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// errSkipped ends an epoch, since its engine numbers commits from the old position.
var errSkipped = errors.New("the position has moved on for a restore")

// maxSkipAhead keeps a caller's wrong clock from using up the positions of later restores.
const maxSkipAhead = 24 * time.Hour

// Skip takes one step towards a position that no earlier cluster has reached.
func (s service) Skip(_ context.Context, req *wire.SkipRequest) (*wire.ChangeReply, error) {
	l := s.leader.Load()
	if l == nil {
		return &wire.ChangeReply{Directory: s.consensus.Directory()}, nil
	}
	now := time.Now()
	switch limit := wire.FreshPosition(now.Add(maxSkipAhead)); {
	case req.Position > limit || limit > wire.MaxSkip:
		return &wire.ChangeReply{Refusal: fmt.Sprintf("position %d stands for a time too far from the leader's; check both clocks", req.Position)}, nil
	case req.Position <= l.state.View().Position, req.IfYoungerMs > 0 && l.clockMs(now) >= req.IfYoungerMs:
		return &wire.ChangeReply{Done: true}, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch refusal := l.sequencer.CheckLevel(wire.LevelSkips, "new positions"); {
	case refusal == nil:
		l.sequencer.Skip(max(req.Position, wire.FreshPosition(now)))
	case refusal.Code == wire.Code_CODE_UNSUPPORTED:
		return &wire.ChangeReply{Refusal: refusal.Message}, nil
	}
	return new(wire.ChangeReply), nil
}
