package coordinator

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/watch"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// usualReplies is the bytes of changes in one message, while the outbox has room.
	usualReplies = 256 << 10
	// replyCopies of the changes exist while they are sent: gathered, and encoded.
	replyCopies = 2
)

// watchLoop shows the hub each entry, off the commit path.
func (l *leader) watchLoop() {
	applied := wake.NewBell()
	defer l.state.Watch(applied.Ring)()
	ticker := time.NewTicker(tickEvery)
	defer ticker.Stop()
	for {
		select {
		case <-applied:
			l.watches.Advance()
		case now := <-ticker.C:
			l.watches.Tick(now)
		case <-l.ctx.Done():
			return
		}
	}
}

// clientWatches is the watches on one client's stream.
type clientWatches struct {
	leader *leader
	stream *watch.Stream
	used   atomic.Bool // until then, the client need not take the hub's lock
	taken  wake.Bell   // rung when replies have left the stream

	client clientStream
	outbox *budget.Room
	lease  *budget.Lease // for the replies that are being sent
}

// receive takes the requests that are about watches out of batch. It reports
// false if the stream must end. It waits while the client has too many replies to take.
func (w *clientWatches) receive(ctx context.Context, batch *wire.Requests) bool {
	others := batch.Requests[:0]
	for _, r := range batch.Requests {
		if r.Op != wire.Op_OP_WATCH && r.Op != wire.Op_OP_UNWATCH {
			others = append(others, r)
			continue
		}
		w.used.Store(true)
		for w.stream.Full() {
			if !w.taken.Wait(ctx) {
				return false
			}
		}
		if !w.stream.Receive(r, w.leader.checkLevel(), time.Now()) {
			return false
		}
	}
	batch.Requests = others
	return true
}

// addReplies returns batch, which may be nil, with the replies that are due. It
// waits for room only if there is nothing else to send.
func (w *clientWatches) addReplies(ctx context.Context, batch *wire.Replies) *wire.Replies {
	if !w.used.Load() {
		return batch
	}
	defer w.taken.Ring()
	w.hold(nil)
	w.hold(w.outbox.TryTake(replyCopies * usualReplies))
	replies, need := w.stream.Replies(max(w.lease.Bytes()/replyCopies, link.FreeBytes))
	for need > 0 && batch == nil {
		w.hold(nil)
		lease, err := w.outbox.Take(ctx, replyCopies*need)
		if err != nil {
			return nil
		}
		w.hold(lease)
		replies, need = w.stream.Replies(need)
	}
	if len(replies) == 0 {
		w.hold(nil)
		return batch
	}
	if batch == nil {
		return &wire.Replies{Replies: replies, Durable: w.leader.state.View().Position}
	}
	batch.Replies = append(batch.Replies, replies...)
	return batch
}

// hold replaces the room of the last replies, which have been sent.
func (w *clientWatches) hold(lease *budget.Lease) {
	w.lease.Release()
	w.lease = lease
	w.client.Carry(lease)
}

func (l *leader) checkLevel() *wire.Reply {
	if l.level.Load() >= wire.LevelWatches {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sequencer.CheckLevel(wire.LevelWatches, "watches")
}
