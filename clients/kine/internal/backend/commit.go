package backend

import (
	"bytes"
	"context"

	"github.com/k3s-io/kine/pkg/server"

	"github.com/sgtdb/sgt/client"
)

// commit is what one of sgt's changes means to Kubernetes.
type commit struct {
	revision int64
	events   []*server.Event // one at most, unless another program has written
	bytes    int             // of heap
	deadline int64           // of the lease that it began, or 0
}

// writes is a getter for the keys that a commit has put.
type writes []client.Event

func (w writes) Get(_ context.Context, key []byte) ([]byte, error) {
	for _, e := range w {
		if !e.Deleted && bytes.Equal(e.Key, key) {
			return e.Value, nil
		}
	}
	return nil, client.ErrNotFound
}

func (l layout) parseCommit(ctx context.Context, change client.Change) (commit, error) {
	c := commit{revision: int64(change.Position)}
	for _, e := range change.Events {
		c.bytes += keyValueBytes + len(e.Key) + len(e.Value)
		name, isObject := l.cut(nowKeys, e.Key)
		if !isObject {
			continue
		}
		previous, err := l.retiredIn(ctx, change.Events, string(name))
		if err != nil {
			return commit{}, err
		}
		event := &server.Event{Delete: e.Deleted, Create: !e.Deleted && previous == nil, PrevKV: previous}
		c.events = append(c.events, event)
		if e.Deleted {
			event.KV = &server.KeyValue{Key: string(name), ModRevision: c.revision}
			continue
		}
		r, err := decodeRecord(e.Key, e.Value)
		if err != nil {
			return commit{}, err
		}
		event.KV, err = l.whole(ctx, writes(change.Events), &object{r, string(name), c.revision})
		if err != nil {
			return commit{}, err
		}
		c.deadline = r.deadline
		if r.tail != "" { // whole has made copies
			c.bytes += 2 * maxObjectBytes
		}
	}
	return c, nil
}

// retiredIn returns the version of an object that a commit has filed in the past, or nil.
func (l layout) retiredIn(ctx context.Context, w writes, name string) (*server.KeyValue, error) {
	for _, e := range w {
		if _, isPast := l.cut(pastKeys, e.Key); !isPast || e.Deleted {
			continue
		}
		retired, err := l.parsePastEntry(client.Entry{Key: e.Key, Value: e.Value})
		if err != nil {
			return nil, err
		}
		if retired.name == name {
			return l.whole(ctx, w, &retired.object)
		}
	}
	return nil, nil
}
