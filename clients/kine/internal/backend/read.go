package backend

import (
	"context"

	"github.com/k3s-io/kine/pkg/server"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// keyValueBytes is the heap of a server.KeyValue and of kine's copy, beside the key and the value.
const keyValueBytes = 256

// Get returns the present revision, and the object as of revision, or nil.
func (b *Backend) Get(ctx context.Context, name string, revision int64, keysOnly bool) (int64, *server.KeyValue, error) {
	if err := b.reads.Acquire(ctx, 1); err != nil {
		return 0, nil, err
	}
	defer b.reads.Release(1)
	v, err := b.view(ctx, revision)
	if err != nil {
		return 0, nil, err
	}
	defer v.Close()
	if v.revision < v.present {
		for kv, err := range v.keyValues(ctx, names{name, name + "\x00"}, 1, keysOnly) {
			return v.present, kv, err
		}
		return v.present, nil, nil
	}
	o, err := b.keys.current(ctx, v, name) // a scan would ask every storage node
	if o == nil {
		return v.present, nil, err
	}
	if keysOnly {
		return v.present, o.withoutValue(), nil
	}
	kv, err := b.keys.whole(ctx, v, o)
	return v.present, kv, err
}

// holdForRequest takes a place until ctx ends, which is when gRPC has taken the answer.
func holdForRequest(ctx context.Context, places *semaphore.Weighted) error {
	err := places.Acquire(ctx, 1)
	if err == nil {
		context.AfterFunc(ctx, func() { places.Release(1) })
	}
	return err
}

// List returns the present revision, and the objects as of revision. Large lists run one at a time.
func (b *Backend) List(ctx context.Context, start, end string, limit, revision int64, keysOnly bool) (int64, []*server.KeyValue, error) {
	if err := holdForRequest(ctx, b.lists); err != nil {
		return 0, nil, err
	}
	v, err := b.view(ctx, revision)
	if err != nil {
		return 0, nil, err
	}
	defer v.Close()
	var (
		kvs   []*server.KeyValue
		size  int
		large bool
	)
	for kv, err := range v.keyValues(ctx, namesIn(start, end), max(limit, 0), keysOnly) {
		if err != nil {
			return 0, nil, err
		}
		kvs, size = append(kvs, kv), size+bytesOf(kv)
		if most := b.memory / memoryPerLargeList; size > most {
			return 0, nil, status.Errorf(codes.ResourceExhausted, "the list of %.200q has over %d bytes; ask for smaller pages, or raise sgt-kine's --memory", start, most)
		}
		if !large && size > b.memory/memoryPerSmallList {
			if err := holdForRequest(ctx, b.largeList); err != nil {
				return 0, nil, err
			}
			large = true
		}
	}
	return v.present, kvs, nil
}

func bytesOf(kv *server.KeyValue) int { return keyValueBytes + len(kv.Key) + len(kv.Value) }

// ListStream is List for a result of any size.
func (b *Backend) ListStream(ctx context.Context, start, end string, limit, revision int64, keysOnly bool) server.ListResult {
	kvs, failure := make(chan *server.KeyValue, 1), make(chan error, 1)
	result := server.ListResult{KVc: kvs, Errorc: failure}
	finish := func(err error) {
		failure <- err
		close(kvs)
	}
	var v *view
	err := holdForRequest(ctx, b.lists)
	if err == nil {
		v, err = b.view(ctx, revision)
	}
	if err != nil {
		finish(err)
		return result
	}
	go func() {
		defer v.Close()
		for kv, err := range v.keyValues(ctx, namesIn(start, end), max(limit, 0), keysOnly) {
			if err == nil {
				err = send(ctx, kvs, kv)
			}
			if err != nil {
				finish(err)
				return
			}
		}
		finish(nil)
	}()
	result.CurrentRevision = v.present
	return result
}

func send[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Count returns the present revision, and the number of objects as of revision. kine calls it
// for each page of a list, so it reads no values as long as the feed knows what has changed since.
func (b *Backend) Count(ctx context.Context, start, end string, revision int64) (present, count int64, _ error) {
	if err := b.reads.Acquire(ctx, 1); err != nil {
		return 0, 0, err
	}
	defer b.reads.Release(1)
	v, err := b.view(ctx, revision)
	if err != nil {
		return 0, 0, err
	}
	defer v.Close()
	if err := b.feed.await(ctx, v.present); err != nil {
		return 0, 0, err
	}
	n := namesIn(start, end)
	if added, known := b.feed.added(n, v.revision, v.present); known {
		now, err := v.Count(ctx, n.keys(b.keys.all(nowKeys), b.keys.now))
		return v.present, int64(now) - added, err
	}
	for _, err := range v.objects(ctx, n, 0) {
		if err != nil {
			return 0, 0, err
		}
		count++
	}
	return v.present, count, nil
}
