package consensus

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// A leader hands over once its disk alone has held commits up for
	// slowDiskTicks, counting only what each write takes beyond slowDiskGrace.
	slowDiskTicks = int(1500 * time.Millisecond / tickEvery)
	slowDiskGrace = 200 * time.Millisecond
)

var errBehind = errors.New("it is still catching up")

// gate lets a handover hold back the appends of an epoch.
type gate struct {
	closing   sync.Mutex
	reopened  atomic.Pointer[chan struct{}] // nil while it is open
	appending atomic.Bool
}

// enter waits until the gate is open. leave must follow.
func (g *gate) enter(ctx context.Context) {
	for {
		g.appending.Store(true)
		reopened := g.reopened.Load()
		if reopened == nil {
			return
		}
		g.appending.Store(false)
		select {
		case <-*reopened:
		case <-ctx.Done():
			return
		}
	}
}

func (g *gate) leave() { g.appending.Store(false) }

func (g *gate) close() (reopen func()) {
	g.closing.Lock()
	reopened := make(chan struct{})
	g.reopened.Store(&reopened)
	return func() {
		g.reopened.Store(nil)
		close(reopened)
		g.closing.Unlock()
	}
}

// leads reports whether this node leads in term, as far as it knows.
func (c *Node) leads(r *raft.Raft, term uint64) bool {
	return r.State() == raft.Leader && r.CurrentTerm() == term && !c.followers.beyond(term)
}

// within reports whether done comes to hold in time.
func within(ctx context.Context, limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); !done(); {
		if time.Now().After(end) || !wake.Sleep(ctx, time.Millisecond) {
			return false
		}
	}
	return true
}

// handTo makes target the leader. Commits wait only once it keeps up, and then
// for a bounded time. Raft's own transfer refuses all writes for as long as the
// target lags, can stick (raft#696), and needs this node's disk.
func (c *Node) handTo(ctx context.Context, r *raft.Raft, target raft.Server) error {
	term, goal := r.CurrentTerm(), r.LastIndex()
	limit := c.timeout + 2*c.store.times().usual()
	deposed := func() bool { return !c.leads(r, term) }
	stored := func() uint64 { return c.followers.get(term, target.ID).stored }
	if !within(ctx, limit, func() bool { return stored() >= goal || deposed() }) {
		return errBehind
	}
	defer c.gate.close()()
	level := within(ctx, limit, func() bool {
		// An append that is past the gate may not be in the log yet.
		entering := c.gate.appending.Load() && r.CommitIndex() == r.LastIndex()
		return !entering && stored() >= r.LastIndex() || deposed()
	})
	if !level {
		return errBehind
	}
	if deposed() {
		return nil
	}
	err := await(ctx, func() raft.Future {
		return outcome{c.transport.TimeoutNow(target.ID, target.Address, &raft.TimeoutNowRequest{RPCHeader: c.header()}, new(raft.TimeoutNowResponse))}
	})
	if err != nil {
		return err
	}
	if !within(ctx, limit, deposed) {
		return errors.New("it did not hold an election")
	}
	return nil
}

// outcome is a raft.Future that is done.
type outcome struct{ err error }

func (o outcome) Error() error { return o.err }

// handOver passes the lead to whichever voter is best placed to take it.
func (c *Node) handOver(ctx context.Context, r *raft.Raft) error {
	term, voters := r.CurrentTerm(), c.otherVoters(r)
	seen := map[raft.ServerID]follower{}
	for _, s := range voters {
		seen[s.ID] = c.followers.get(term, s.ID)
	}
	age := func(f follower) time.Duration { return time.Since(f.answered) / c.timeout }
	slices.SortFunc(voters, func(a, b raft.Server) int {
		x, y := seen[a.ID], seen[b.ID]
		return cmp.Or(cmp.Compare(age(x), age(y)), cmp.Compare(y.stored, x.stored), cmp.Compare(x.took, y.took))
	})
	err := errors.New("no other coordinator is up")
	for _, s := range voters {
		if !c.leads(r, term) {
			return nil
		}
		if c.answers(ctx, s) {
			if err = c.handTo(ctx, r, s); err == nil {
				break
			}
		}
	}
	return err
}

// leaveOffice spares the clients an election when a leader is stopped.
func (c *Node) leaveOffice(r *raft.Raft) {
	if r.State() != raft.Leader {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*c.timeout)
	defer cancel()
	if err := c.handOver(ctx, r); err != nil {
		c.log.Debug("nobody took over", "error", err)
		return
	}
	within(ctx, c.timeout, func() bool { return c.leader(r).ID != "" }) // the successor may need this node's vote
}

// shedSlowLead hands over when this node's disk holds up commits that a
// majority of the others would have made much sooner.
func (c *Node) shedSlowLead(ctx context.Context, r *raft.Raft) {
	for held := 0; wake.Sleep(ctx, tickEvery); {
		switch w := c.store.times(); {
		case r.State() != raft.Leader:
			held = 0
		case w.underWay() > slowDiskGrace && c.outpaced(r, w.underWay()):
			held++
		case w.latest[0] < slowDiskGrace:
			held = 0
		}
		if held == slowDiskTicks {
			held = 0
			c.log.Warn("handing over the lead, because this node's disk is slower than the others'")
			if err := c.handOver(ctx, r); err != nil {
				c.log.Warn("nobody took over", "error", err)
			}
		}
	}
}

// outpaced reports whether a majority without this node has stored the entry
// that it has been writing for so long, and in a fraction of the time.
func (c *Node) outpaced(r *raft.Raft, writing time.Duration) bool {
	term, last, others, quick := r.CurrentTerm(), r.LastIndex(), c.otherVoters(r), 0
	for _, s := range others {
		// A write that empties the journal takes four syncs in place of one.
		if f := c.followers.get(term, s.ID); f.stored >= last && 5*f.took < writing {
			quick++
		}
	}
	return r.CommitIndex() < last && 2*quick > len(others)+1
}
