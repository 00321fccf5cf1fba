package coordinator

import (
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/watch"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// watchLoop shows the hub each entry, off the commit path.
func (l *leader) watchLoop() {
	applied := link.NewBell()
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
}

// receive takes the requests that are about watches out of batch. It reports
// false if the stream must end.
func (w *clientWatches) receive(batch *wire.Requests) bool {
	others := batch.Requests[:0]
	for _, r := range batch.Requests {
		if r.Op != wire.Op_OP_WATCH && r.Op != wire.Op_OP_UNWATCH {
			others = append(others, r)
			continue
		}
		if w.used.Store(true); !w.stream.Receive(r, w.leader.checkLevel(), time.Now()) {
			return false
		}
	}
	batch.Requests = others
	return true
}

// addReplies returns batch, which may be nil, with the replies that are due.
func (w *clientWatches) addReplies(batch *wire.Replies) *wire.Replies {
	if !w.used.Load() {
		return batch
	}
	replies := w.stream.Replies()
	if len(replies) > 0 && batch == nil {
		return &wire.Replies{Replies: replies, Durable: w.leader.state.View().Position}
	}
	if len(replies) > 0 {
		batch.Replies = append(batch.Replies, replies...)
	}
	return batch
}

func (l *leader) checkLevel() *wire.Reply {
	if l.level.Load() >= wire.LevelWatches {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sequencer.CheckLevel(wire.LevelWatches, "watches")
}
