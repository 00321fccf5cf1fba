package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// Now is the position for a watch that begins at the present.
const Now uint64 = math.MaxUint64

// Change is what one commit wrote in a watched range.
type Change struct {
	Position uint64
	Events   []Event // in key order
}

// Event is a write to one key. A key that expires is deleted like any other.
type Event struct {
	Key, Value []byte
	Deleted    bool
}

// Watch yields each commit after the given position that wrote in r: once, whole
// and in commit order, across leader changes. r's Limit and Reverse play no part.
// The position is one from a Snapshot, a Tx or a Change; a Snapshot and then a Watch
// from its position miss nothing. Or it is Now, and then Watch asks the leader for
// it before it returns, so that the loop gets all that is committed after the call.
//
// It goes on until the loop ends it, or it yields an error: when ctx ends, when the
// DB is closed, ErrTooOld if the cluster no longer keeps the commits that come
// next, or ErrUnavailable if another cluster has taken its place. A slow loop
// delays nobody else. A DB has up to 4,096 watches at once.
func (db *DB) Watch(ctx context.Context, r Range, after uint64) iter.Seq2[Change, error] {
	changes := db.WatchProgress(ctx, r, after)
	return func(yield func(Change, error) bool) {
		for change, err := range changes {
			if (err != nil || len(change.Events) > 0) && !yield(change, err) {
				return
			}
		}
	}
}

// WatchProgress is like Watch, but also yields changes without events, which say
// that nothing more was written in r up to their position: first the position that
// it starts from, and then one about every second while r is quiet. It is for
// those who save their position, so that the saved one does not grow too old.
func (db *DB) WatchProgress(ctx context.Context, r Range, after uint64) iter.Seq2[Change, error] {
	r.Limit = 0
	span, err := r.span()
	if after == Now && err == nil {
		after, err = db.present(ctx)
	}
	return func(yield func(Change, error) bool) {
		end := err
		if end == nil {
			end = db.watch(ctx, span, after, func(change Change) bool { return yield(change, nil) })
		}
		if end != nil {
			yield(Change{}, end)
		}
	}
}

func (db *DB) present(ctx context.Context) (uint64, error) {
	ctx, id, err := db.leader.openWatch(ctx)
	if err != nil {
		return 0, err
	}
	defer db.leader.closeWatch(id)
	reply, err := db.askWatch(ctx, id, nil, 0)
	return reply.GetSeq(), err
}

// askWatch asks again while the leader is not ready.
func (db *DB) askWatch(ctx context.Context, id uint64, span *wire.Span, after uint64) (*wire.Reply, error) {
	for attempt := 0; ; attempt++ {
		reply, err := db.leader.ask(ctx, &call{request: wire.Request{Op: wire.Op_OP_WATCH, Txn: id, Span: span, Since: after}})
		if cause := context.Cause(ctx); errors.Is(cause, errReplaced) {
			return nil, cause
		}
		if cause := db.interruption(ctx); cause != nil {
			return nil, fmt.Errorf("the watch has ended: %w", cause)
		}
		if !errors.Is(err, ErrUnavailable) {
			return reply, err
		}
		wake.Sleep(ctx, backoff(attempt, err))
	}
}

// watch returns nil if yield has ended it.
func (db *DB) watch(ctx context.Context, span *wire.Span, position uint64, yield func(Change) bool) error {
	ctx, id, err := db.leader.openWatch(ctx)
	if err != nil {
		return err
	}
	defer db.leader.closeWatch(id)
	for first := true; ; first = false {
		reply, err := db.askWatch(ctx, id, span, position)
		if err != nil || first && !yield(Change{Position: position}) {
			return err
		}
		for at, writes := range wire.Changes(reply.Changes) {
			if !yield(changeOf(at, writes)) {
				return nil
			}
		}
		moved := reply.Seq > position
		if position = reply.Seq; len(reply.Changes) == 0 && (moved || !first) && !yield(Change{Position: position}) {
			return nil
		}
	}
}

func changeOf(position uint64, writes []byte) Change {
	change := Change{Position: position}
	for w := range wire.Records(bytes.Clone(writes)) {
		change.Events = append(change.Events, Event{Key: w.Key, Value: w.Value, Deleted: w.Deleted})
	}
	return change
}

// openWatch returns the id of a new watch, and a context that endWatches can end.
func (s *session) openWatch(ctx context.Context) (_ context.Context, id uint64, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.watches) >= wire.MaxWatches {
		return nil, 0, fmt.Errorf("%w: the client has %d watches, which is the limit; end some, or Dial again", ErrUnavailable, wire.MaxWatches)
	}
	id = s.db.lastTxn.Add(1)
	ctx, s.watches[id] = context.WithCancelCause(ctx)
	return ctx, id, nil
}

func (s *session) closeWatch(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watches[id](nil)
	delete(s.watches, id)
	if s.connected { // the leader drops those of a closed stream
		s.enqueue(&call{request: wire.Request{Op: wire.Op_OP_UNWATCH, Txn: id}})
	}
}

var errReplaced = fmt.Errorf("%w: another cluster has taken the place of the one that was watched, as after a restore; connect again, and read the keys anew", ErrUnavailable)

// endWatches is for a cluster that has been replaced. Other calls have deadlines,
// but a watch would wait for ever.
func (s *session) endWatches(failures string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, end := range s.watches {
		end(fmt.Errorf("%w (%s)", errReplaced, failures))
	}
}
