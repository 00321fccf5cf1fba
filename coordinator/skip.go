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

// Skip takes one step towards a position that no earlier cluster has reached.
func (s service) Skip(_ context.Context, req *wire.SkipRequest) (*wire.ChangeReply, error) {
	l := s.leader.Load()
	if l == nil {
		return &wire.ChangeReply{Directory: s.consensus.Directory()}, nil
	}
	switch {
	case req.Position > wire.MaxSkip:
		return &wire.ChangeReply{Refusal: fmt.Sprintf("position %d stands for a time too far in the future; check the clock", req.Position)}, nil
	case req.Position <= l.state.View().Position, req.IfYoungerMs > 0 && l.clockMs(time.Now()) >= req.IfYoungerMs:
		return &wire.ChangeReply{Done: true}, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch refusal := l.sequencer.CheckLevel(wire.LevelSkips, "new positions"); {
	case refusal == nil:
		l.sequencer.Skip(req.Position)
	case refusal.Code == wire.Code_CODE_UNSUPPORTED:
		return &wire.ChangeReply{Refusal: refusal.Message}, nil
	}
	return new(wire.ChangeReply), nil
}
