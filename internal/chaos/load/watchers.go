package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/wake"
)

// watchAll follows all keys in one call, through every fault, until ctx ends. It
// begins anew only after ErrTooOld.
func (l *Load) watchAll(ctx context.Context) {
	for wake.Sleep(ctx, l.cfg.Pace) {
		var s *trace.Stream
		for change, err := range l.dbs[1].WatchProgress(ctx, client.Range{}, client.Now) {
			if s == nil {
				s = l.newStream("", change.Position, nil)
			}
			if !l.receive(ctx, s, change, err) && s.TooOld == 0 {
				return
			}
			l.mu.Lock()
			l.watched = s.Position()
			l.mu.Unlock()
		}
	}
}

// awaitWatcher wants watchAll to get as far as the last acknowledged commit.
func (l *Load) awaitWatcher(ctx context.Context) {
	for {
		l.mu.Lock()
		watched, position := l.watched, l.position
		l.mu.Unlock()
		if watched >= position || !wake.Sleep(ctx, 10*time.Millisecond) {
			l.expect(Watches, watched >= position, "the watch of all keys stays at position %d, and commits have reached %d", watched, position)
			return
		}
	}
}

// followSnapshot reads a range from a snapshot and watches it from there. It stops
// and resumes a few times, so that commits happen while no call is open.
func (l *Load) followSnapshot(ctx context.Context, random *rand.Rand) {
	const calls, maxChanges = 4, 20
	db, prefix := l.dbs[followerDB], []string{bankPrefix, roomPrefix}[random.IntN(2)]
	read, ok := l.readSnapshot(ctx, random, db, prefix)
	if !ok {
		return
	}
	s := l.newStream(prefix, read.position, read.attempt.Reads)
	for range calls {
		if !l.resume(ctx, db, s, 1+random.IntN(maxChanges)) || !dawdle(ctx, random, 3*l.cfg.Pace) {
			return
		}
	}
}

// resume adds some changes to s, and reports whether it may go on.
func (l *Load) resume(ctx context.Context, db *client.DB, s *trace.Stream, changes int) bool {
	watch, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(2*patience, cancel) // longer than any fault, and than reading back
	defer silence.Stop()
	for change, err := range db.Watch(watch, client.Prefix([]byte(s.Prefix)), s.Position()) {
		if !l.receive(ctx, s, change, err) {
			return false
		}
		if changes--; changes == 0 {
			break
		}
		silence.Reset(2 * patience)
	}
	return true
}

func (l *Load) newStream(prefix string, after uint64, snapshot map[string]trace.Version) *trace.Stream {
	s := &trace.Stream{Prefix: prefix, After: after, Snapshot: snapshot}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.record.Streams = append(l.record.Streams, s)
	return s
}

// receive records what a watch has yielded, and reports whether it goes on.
func (l *Load) receive(ctx context.Context, s *trace.Stream, change client.Change, err error) bool {
	if errors.Is(err, client.ErrTooOld) {
		s.TooOld = l.Now()
		return false
	}
	if err != nil {
		l.expect(Watches, ctx.Err() != nil, "the watch of %q fell silent or failed at position %d: %w", s.Prefix, s.Position(), err)
		return false
	}
	seen := trace.Change{Position: change.Position, Seen: l.Now()}
	for _, e := range change.Events {
		event := trace.Event{Key: string(e.Key), Deleted: e.Deleted}
		switch {
		case strings.HasPrefix(event.Key, AsidePrefix):
			continue
		case e.Deleted:
		case isDecimal(event.Key):
			event.Number, err = parseDecimal(event.Key, e.Value)
			l.judge(Watches, err)
		default:
			event.Version = versionOf(e.Value)
		}
		seen.Events = append(seen.Events, event)
	}
	s.Changes = append(s.Changes, seen)
	return true
}
