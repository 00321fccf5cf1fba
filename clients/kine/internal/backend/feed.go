package backend

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"sync"

	"github.com/k3s-io/kine/pkg/server"

	"github.com/sgtdb/sgt/client"
)

// batchBytes is the most that a watcher gets at once, but for a last commit.
const batchBytes = 1 << 20

// feed is one watch on the prefix, and a window of its latest commits that all watchers share.
type feed struct {
	db    *client.DB
	keys  layout
	alarm *alarm
	room  int // the bytes that the window may take

	mu          sync.Mutex
	window      []commit // all that changed an object in (after, last]
	after, last int64
	bytes       int
	moved       chan struct{} // closed when last moves; nil if nobody waits

	// A watch of a quiet range learns the position once a second, but a new one at once.
	// So while last is below wanted, the watch is ended with reopen.
	wanted int64
	reopen func()
}

// run returns only with an error.
func (f *feed) run(ctx context.Context) error {
	for ctx.Err() == nil {
		err := f.follow(ctx)
		if errors.Is(err, client.ErrTooOld) {
			err = f.skipToPresent(ctx)
		}
		if err != nil {
			return fmt.Errorf("watching the prefix %q: %w", f.keys, err)
		}
	}
	return ctx.Err()
}

// skipToPresent empties the window. Watchers that needed it then ask the cluster themselves.
func (f *feed) skipToPresent(ctx context.Context) error {
	for change, err := range f.db.WatchProgress(ctx, f.keys.all(""), client.Now) {
		if errors.Is(err, client.ErrTooOld) {
			return f.skipToPresent(ctx)
		}
		if err != nil {
			return err
		}
		f.mu.Lock()
		f.window, f.bytes, f.after = nil, 0, int64(change.Position)
		f.advance(f.after)
		f.mu.Unlock()
		break
	}
	f.alarm.set(0) // it may have missed deadlines
	return nil
}

// follow returns nil to be called again. A watch that is ended still yields the rest
// of the answer that it has, so each call gets further.
func (f *feed) follow(ctx context.Context) error {
	watching, reopen := context.WithCancel(ctx)
	defer reopen()
	for change, err := range f.db.WatchProgress(watching, f.keys.all(""), uint64(f.head())) {
		if errors.Is(err, context.Canceled) {
			return nil
		}
		if err != nil {
			return err
		}
		c, err := f.keys.parseCommit(ctx, change)
		if err != nil {
			return err
		}
		if c.deadline > 0 {
			f.alarm.set(c.deadline)
		}
		f.add(c, reopen)
	}
	return nil
}

func (f *feed) add(c commit, reopen func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(c.events) > 0 {
		f.window, f.bytes = append(f.window, c), f.bytes+c.bytes
	}
	for f.bytes > f.room {
		f.after, f.bytes = f.window[0].revision, f.bytes-f.window[0].bytes
		f.window[0], f.window = commit{}, f.window[1:]
	}
	f.advance(c.revision)
	f.reopen = reopen
	f.hurry()
}

func (f *feed) advance(revision int64) {
	f.last = revision
	if f.moved != nil {
		close(f.moved)
		f.moved = nil
	}
}

func (f *feed) hurry() {
	if f.last < f.wanted && f.reopen != nil {
		f.reopen()
	}
}

// head returns the revision up to which the feed has seen everything.
func (f *feed) head() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last
}

// want has the feed get to a revision that the cluster has reached, without delay.
func (f *feed) want(revision int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wanted = max(f.wanted, revision)
	f.hurry()
}

// catchUp waits until the feed has got to all that has been wanted.
func (f *feed) catchUp(ctx context.Context) error {
	f.mu.Lock()
	wanted := f.wanted
	f.mu.Unlock()
	return f.await(ctx, wanted)
}

// await waits until the feed has got to revision.
func (f *feed) await(ctx context.Context, revision int64) error {
	for {
		f.mu.Lock()
		if f.last >= revision {
			f.mu.Unlock()
			return nil
		}
		if f.moved == nil {
			f.moved = make(chan struct{})
		}
		moved := f.moved
		f.mu.Unlock()
		select {
		case <-moved:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *feed) since(after int64) []commit {
	return f.window[sort.Search(len(f.window), func(i int) bool { return f.window[i].revision > after }):]
}

// next returns the events that follow a revision, unless the window no longer has them.
func (f *feed) next(after int64) (batch server.EventBatch, known bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if after < f.after {
		return batch, false
	}
	size := 0
	for _, c := range f.since(after) {
		if size >= batchBytes {
			return batch, true
		}
		batch.Events, batch.CurrentRev, size = append(batch.Events, c.events...), c.revision, size+c.bytes
	}
	batch.CurrentRev = f.last
	return batch, true
}

// added returns by how many the objects named n grew in (after, last], if the window still has that.
func (f *feed) added(n names, after, last int64) (added int64, known bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if after < f.after {
		return 0, false
	}
	for _, c := range f.since(after) {
		if c.revision > last {
			break
		}
		for _, e := range c.events {
			switch {
			case !n.has(e.KV.Key):
			case e.Create:
				added++
			case e.Delete:
				added--
			}
		}
	}
	return added, true
}
