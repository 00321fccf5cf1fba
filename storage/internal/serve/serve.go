// Package serve answers the reads that clients, the leader and siblings send to a storage node.
package serve

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/storage/internal/store"
)

const (
	// patience is how long a read waits for its position before the client is
	// told to try a sibling.
	patience = 300 * time.Millisecond
	// maxWaiting bounds the batches of one stream that wait at a time.
	maxWaiting = 256
	// smallBytes of a request or an answer count as part of their connection.
	smallBytes = 16 << 10
)

// Server serves the streams of one node.
type Server struct {
	Store *store.Store
	// Answers bounds the reads under way, and the answers that clients have yet to take.
	Answers *budget.Room
	// Readable returns a context that has ended while the disk hangs.
	Readable func() context.Context
	// Local hears each result of the node's own disk, and returns it.
	Local func(error) error
}

var (
	errHung = status.Error(codes.Unavailable, "its disk hangs")
	errSlow = status.Error(codes.Unavailable, "the client does not take its answers, and others need the memory")
)

// Read serves a client until the disk hangs. The end of the stream then sends the
// client's reads to a sibling, those that are stuck here among them.
func (s *Server) Read(stream rpc.Storage_ReadServer) error {
	readable := s.Readable()
	if readable.Err() != nil {
		return errHung
	}
	ctx, end := context.WithCancelCause(stream.Context())
	go func() {
		r := &reader{Server: s, room: s.Answers.For(link.TenantOf(ctx).Name()), stream: stream, end: end}
		end(r.serve(ctx))
	}()
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-readable.Done():
		end(errHung)
		return errHung
	}
}

// reader serves one client's stream.
type reader struct {
	*Server
	room   *budget.Room // Answers, as it lends to this client
	stream rpc.Storage_ReadServer
	end    context.CancelCauseFunc
	out    *link.Sender[answer]
	queued *budget.Lease // of the last answer; only send uses it
}

// answer is a batch of results with its room. The zero answer is a heartbeat.
type answer struct {
	results []*wire.Result
	lease   *budget.Lease
}

// send keeps an answer's room until the next message has gone. gRPC takes one large
// message at once, and makes the next wait until the client has read that.
func (r *reader) send(a *answer) error {
	err := r.stream.Send(&wire.Results{Results: a.results})
	r.queued.Release()
	r.queued = a.lease
	return err
}

// serve answers each batch at once, apart from fetches that are ahead of the node.
func (r *reader) serve(ctx context.Context) error {
	r.out = link.NewSender(r.send, nil)
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer func() {
		cancel()
		wg.Wait()
		r.out.Close()
		r.queued.Release()
	}()

	waiting := make(chan struct{}, maxWaiting)
	aside := func(fetches []*wire.Fetch) {
		waiting <- struct{}{}
		wg.Go(func() {
			r.answerLater(ctx, fetches)
			<-waiting
		})
	}
	for {
		batch, err := r.receive()
		if err != nil {
			return err
		}
		if link.FromNode(ctx) { // the leader's fetches are for many clients, and any may wait for the disk
			for i := range batch.Fetches {
				aside(batch.Fetches[i : i+1])
			}
			continue
		}
		early, err := r.answer(ctx, batch.Fetches, true)
		if err != nil {
			return err
		}
		if len(early) == 0 {
			continue
		}
		if batch.SizeVT() > smallBytes { // so that a stream has only one such batch
			r.answerLater(ctx, early)
			continue
		}
		aside(early)
	}
}

// answer returns the fetches that should wait, if they may.
func (r *reader) answer(ctx context.Context, fetches []*wire.Fetch, mayWait bool) (early []*wire.Fetch, err error) {
	for len(fetches) > 0 && err == nil {
		var a *answer
		if a, err = r.fetch(ctx, fetches); err != nil {
			return nil, err
		}
		results := a.results
		a.results = results[:0]
		for i, result := range results {
			if mayWait && result.Miss == wire.Miss_MISS_BEHIND {
				early = append(early, fetches[i])
			} else {
				a.results = append(a.results, result)
			}
		}
		if fetches = fetches[len(results):]; len(a.results) == 0 {
			a.lease.Release()
			continue
		}
		a.lease.Guard(func() { r.end(errSlow) })
		err = r.out.Send(a)
	}
	return early, err
}

// fetch takes room for the largest answer, and keeps what it needs of that.
func (r *reader) fetch(ctx context.Context, fetches []*wire.Fetch) (*answer, error) {
	most, err := r.awaitRoom(ctx, min(mostBytes(fetches), r.Store.AnswerBytes()))
	if err != nil {
		return nil, err
	}
	results, err := r.Store.Fetch(fetches)
	if r.Local(err) != nil && !r.Store.File.IsDamage(err) {
		most.Release()
		return nil, err
	}
	a, size := &answer{results: results}, 0
	for _, result := range results {
		size += len(result.Records) + 8*len(result.Seqs)
	}
	if size > smallBytes {
		a.lease = cmp.Or(r.room.TryTake(size), most)
	}
	if a.lease != most {
		most.Release()
	}
	return a, nil
}

// mostBytes bounds the answers to fetches. Small ones get room while large ones wait for it, or for the disk.
func mostBytes(fetches []*wire.Fetch) (bytes int) {
	for _, f := range fetches {
		value := int(cmp.Or(f.ValueBytes, wire.MaxValueBytes))
		bytes += value * len(f.Keys)
		if f.Span != nil {
			bytes += int(cmp.Or(f.PageBytes, wire.BatchBytes)) + wire.MaxKeyBytes + value
		}
	}
	return bytes
}

func (r *reader) awaitRoom(ctx context.Context, bytes int) (*budget.Lease, error) {
	if lease := r.room.TryTake(bytes); lease != nil {
		return lease, nil
	}
	if err := r.out.Send(new(answer)); err != nil { // frees this stream's own
		return nil, err
	}
	return r.room.Take(ctx, bytes)
}

func (r *reader) answerLater(ctx context.Context, early []*wire.Fetch) {
	wait, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for len(early) > 0 {
		need := slices.MinFunc(early, func(a, b *wire.Fetch) int { return cmp.Compare(a.Need, b.Need) }).Need
		var err error
		if early, err = r.answer(ctx, early, r.Store.AwaitPosition(wait, need)); err != nil {
			r.end(err)
		}
	}
}
