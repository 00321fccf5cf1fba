package consensus

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

// ErrDeposed ends an epoch whose leader has lost its term.
var ErrDeposed = errors.New("no longer the leader")

// Lead is this node's right to append, for one epoch.
type Lead struct {
	Term uint64

	node   *Node
	raft   *raft.Raft
	epoch  uint64
	number uint64 // of the last entry
	level  uint32 // likewise
	shares atomic.Pointer[budget.Replicated]
}

// Serve runs an epoch until it must end. from is the state just after its opening entry.
type Serve func(ctx context.Context, lead *Lead, from state.View) error

// campaign runs an epoch whenever Raft makes this node the leader.
func (c *Node) campaign(ctx context.Context, r *raft.Raft, serve Serve) {
	ticker := time.NewTicker(tickEvery) // LeaderCh drops values
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.LeaderCh():
		case <-ticker.C:
		}
		if r.State() != raft.Leader {
			continue
		}
		if err := c.lead(ctx, r, serve); ctx.Err() == nil {
			c.log.Info("stopped leading", "cause", err)
		}
	}
}

func (c *Node) lead(ctx context.Context, r *raft.Raft, serve Serve) error {
	// The opening entry is a barrier: once it is applied, so is all before it,
	// and no entry of an earlier epoch ever will be.
	opened, err := appendEntry(ctx, r, new(wire.Entry))
	if err != nil {
		return err
	}
	from := c.state.View()
	if from.Epoch != opened.index {
		return ErrDeposed
	}
	l := &Lead{Term: opened.term, epoch: from.Epoch, level: from.Level, node: c, raft: r}
	l.Fit()
	return serve(ctx, l, from)
}

// Holds reports whether this node still leads, as far as it knows.
func (l *Lead) Holds() bool { return l.node.leads(l.raft, l.Term) }

// Append makes e the epoch's next entry, and returns once it has taken effect.
// After an error it may yet, and the epoch must end. It is for one goroutine.
func (l *Lead) Append(ctx context.Context, e *wire.Entry) error {
	l.node.gate.enter(ctx)
	defer l.node.gate.leave()
	l.number++
	e.Epoch, e.Number = l.epoch, l.number
	l.limitTickets(e)
	result, err := appendEntry(ctx, l.raft, e)
	if err == nil {
		pad(ctx, l.raft, padding(result.bytes, l.Shares()))
	}
	return err
}

func appendEntry(ctx context.Context, r *raft.Raft, e *wire.Entry) (applied, error) {
	data, err := state.EncodeEntry(e)
	if err != nil {
		return applied{}, err
	}
	var future raft.ApplyFuture
	if err := await(ctx, func() raft.Future { future = r.Apply(data, 0); return future }); err != nil {
		return applied{}, err
	}
	result, ok := future.Response().(applied)
	if !ok {
		return result, errors.New("the entry came too late and was dropped")
	}
	return result, nil
}

// await runs a Raft call, whose future may hang around a shutdown.
func await(ctx context.Context, call func() raft.Future) error {
	if ctx.Err() != nil { // what led to the call may have failed for that reason
		return context.Cause(ctx)
	}
	done := make(chan error, 1)
	go func() { done <- call().Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
