package link

import (
	"context"
	"errors"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// These are in heartbeats. Counting ticks, not time, forgives the peer for pauses
// of this process.
const (
	// askAfter is the longest gap that a healthy Sender leaves.
	askAfter    = 2
	giveUpAfter = 6
	// nudgeAfter lies between a server's ping and its giving up; see NewServer.
	nudgeAfter = int(7 * time.Second / wire.Heartbeat)
)

// askEvery paces the questions about a silent leader.
const askEvery = 70 * time.Millisecond

// ErrSilent is the cause of a context that Watch ended.
var ErrSilent = errors.New("it has gone silent")

// Watch returns a context that ends when the peer's heartbeats stop. If a Seeker
// found the peer, it ends sooner: once another coordinator names a new leader.
func (c *Client) Watch(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		var seen, written uint64
		for missed, mute := 0, 0; wake.Sleep(ctx, wire.Heartbeat); {
			if c.rest.lasts() {
				c.watchResting(ctx, cancel)
				seen, missed = c.conn.reads.Load(), 0
				continue
			}
			mute, missed = mute+1, missed+1
			if writes := c.conn.writes.Load(); writes != written {
				written, mute = writes, 0
			}
			if mute == nudgeAfter && c.ClientConn != nil { // frames have no ping
				go c.nudge(ctx)
			}
			switch {
			case c.heardSince(seen):
				seen, missed = c.conn.reads.Load(), 0
			case missed == giveUpAfter:
				cancel(ErrSilent)
			case missed == askAfter && c.seeker != nil:
				go c.awaitSuccessor(ctx, seen, cancel)
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}

// watchResting returns when the rest or ctx ends.
func (c *Client) watchResting(ctx context.Context, leave context.CancelCauseFunc) {
	var silence stillness
	for c.rest.sleep(ctx, restingLook) {
		silence.look(true, c.conn.reads.Load())
		if silence.lasts() {
			leave(ErrSilent)
		}
	}
}

// nudge shows the server that this side is there. On a slow link its ping waits
// behind a large message, and it would hang up on a client that is still reading.
func (c *Client) nudge(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = c.Invoke(ctx, "/sgt.Link/Nudge", new(wire.StatusRequest), new(wire.StatusRequest)) // there is no such call, and any will do
}

func (c *Client) heardSince(reads uint64) bool { return c.conn.reads.Load() != reads || c.busy.Load() }

// awaitSuccessor asks around for as long as the silence lasts. A leader that is
// only busy keeps its clients, who would add to its load by coming back.
func (c *Client) awaitSuccessor(ctx context.Context, reads uint64, leave context.CancelCauseFunc) {
	for wake.Sleep(ctx, askEvery) && !c.heardSince(reads) {
		go func() {
			if c.seeker.findSuccessor(ctx, c) {
				leave(ErrSilent)
			}
		}()
	}
}

// Busy tells Watch, until done is called, that this side is not receiving, so
// that silence says nothing about the peer.
func (c *Client) Busy() (done func()) {
	c.busy.Store(true)
	return func() { c.busy.Store(false) }
}
