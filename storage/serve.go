package storage

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

const (
	// patience is how long a read waits for its position before the client is
	// told to try a sibling.
	patience = 300 * time.Millisecond
	// maxWaiting bounds the batches of one stream that wait at a time.
	maxWaiting = 256
)

// service keeps the gRPC methods off the exported Storage.
type service struct {
	rpc.UnimplementedStorageServer
	*Storage
}

// reader serves one client's stream.
type reader struct {
	*Storage
	out *link.Sender[wire.Results]
}

var errHung = status.Error(codes.Unavailable, "its disk hangs")

// Read serves a client until the disk hangs. The end of the stream then sends the
// client's reads to a sibling, those that are stuck here among them.
func (s service) Read(stream rpc.Storage_ReadServer) error {
	readable := s.health.Load().readable
	if readable.Err() != nil {
		return errHung
	}
	done := make(chan error, 1)
	go func() { done <- s.serve(stream) }()
	select {
	case err := <-done:
		return err
	case <-readable.Done():
		return errHung
	}
}

// serve answers each batch at once, apart from fetches that are ahead of the node.
func (s service) serve(stream rpc.Storage_ReadServer) error {
	r := &reader{Storage: s.Storage, out: link.NewSender(stream.Send, nil)}
	defer r.out.Close()
	ctx, cancel := context.WithCancel(stream.Context())
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()

	waiting := make(chan struct{}, maxWaiting)
	for {
		batch, err := stream.Recv()
		if err != nil {
			return err
		}
		early, err := r.answer(batch.Fetches, true)
		if err != nil {
			return err
		}
		if len(early) > 0 {
			waiting <- struct{}{}
			wg.Go(func() {
				r.answerLater(ctx, early)
				<-waiting
			})
		}
	}
}

// answer returns the fetches that should wait, if they may.
func (r *reader) answer(fetches []*wire.Fetch, mayWait bool) (early []*wire.Fetch, err error) {
	for len(fetches) > 0 && err == nil {
		var results []*wire.Result
		if results, err = r.store.fetch(fetches); err != nil && !r.noteDamage(err) {
			r.fail(err)
			return nil, err
		}
		ready := results[:0]
		err = nil
		for i, result := range results {
			if mayWait && result.Miss == wire.Miss_MISS_BEHIND {
				early = append(early, fetches[i])
			} else {
				ready = append(ready, result)
			}
		}
		if fetches = fetches[len(results):]; len(ready) > 0 {
			err = r.out.Send(&wire.Results{Results: ready})
		}
	}
	return early, err
}

func (r *reader) answerLater(ctx context.Context, early []*wire.Fetch) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for len(early) > 0 {
		need := slices.MinFunc(early, func(a, b *wire.Fetch) int { return cmp.Compare(a.Need, b.Need) }).Need
		var reached bool
		r.store.await(ctx, func() bool {
			reached = r.store.applied >= max(need, r.store.readableFrom)
			return reached || !r.store.following
		})
		early, _ = r.answer(early, reached) // after an error the stream ends
	}
}
