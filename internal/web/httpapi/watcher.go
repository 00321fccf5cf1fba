package httpapi

import (
	"context"
	"errors"
	"sync"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

// queueBytes of events may wait for one watcher, and one more event. It is more than
// a reply from the leader has, so a reader who keeps up never has one sent twice.
const queueBytes = 1 << 20

// errBehind ends a watch on the cluster until the reader has caught up.
var errBehind = errors.New("the reader is behind")

// watcher carries changes from the cluster to one reader. It never makes the Go
// client's watch wait, which would keep a whole reply for each stalled reader.
// It ends that watch instead, and later starts another from the same position.
type watcher struct {
	api      *API
	span     client.Range
	encoding encoding

	after   uint64 // the position of the last event that was queued
	started bool
	next    *event // that found no room

	mu    sync.Mutex
	queue []*event
	bytes int // of those, and of the ones that are being written
}

// run returns why the watch has ended.
func (w *watcher) run(ctx context.Context, send func([]*event) error) error {
	defer func() { w.api.events.release(w.next) }()
	for {
		err := w.relay(ctx, send)
		if !errors.Is(err, errBehind) {
			return err
		}
		if w.next != nil {
			if err := w.next.awaitRoom(ctx); err != nil {
				return err
			}
		}
	}
}

// relay runs one watch on the cluster, and sends all that it has queued.
func (w *watcher) relay(ctx context.Context, send func([]*event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	queued, ended := wake.NewBell(), make(chan error, 1)
	resuming := w.started
	go func() {
		ended <- w.api.follow(ctx, w.span, w.after, func(change client.Change) error {
			saysWhereItStarts := resuming && change.Position == w.after
			resuming = false
			if saysWhereItStarts {
				return nil
			}
			defer queued.Ring()
			return w.add(change)
		})
	}()
	for {
		select {
		case <-queued:
			if err := w.flush(send); err != nil {
				cancel()
				<-ended
				w.api.events.release(w.queue...)
				return err
			}
		case end := <-ended:
			if err := w.flush(send); err != nil {
				return err
			}
			return end
		}
	}
}

func (w *watcher) add(change client.Change) error {
	w.mu.Lock()
	full := w.bytes >= queueBytes
	w.mu.Unlock()
	if full {
		return errBehind
	}
	e := w.api.events.hold(change, w.encoding)
	w.api.events.release(w.next)
	w.next = e
	if !e.hasRoom() {
		return errBehind
	}
	if err := e.fill(change); err != nil {
		return err
	}
	w.after, w.started, w.next = change.Position, true, nil
	w.mu.Lock()
	defer w.mu.Unlock()
	w.queue, w.bytes = append(w.queue, e), w.bytes+len(e.text)+queueEntryBytes
	return nil
}

// queueEntryBytes keeps the number of tiny events in a queue modest.
const queueEntryBytes = 64

func (w *watcher) flush(send func([]*event) error) error {
	w.mu.Lock()
	events, bytes := w.queue, w.bytes
	w.queue = nil
	w.mu.Unlock()
	if len(events) == 0 {
		return nil
	}
	defer w.api.events.release(events...)
	err := send(events)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.bytes -= bytes
	return err
}
