package coordinator

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// service keeps the gRPC methods off the exported Coordinator.
type service struct {
	wire.UnimplementedCoordinatorServer
	wire.UnimplementedMembershipServer
	*Coordinator
}

// Session serves one client for as long as the stream and the epoch last.
func (s service) Session(stream wire.Coordinator_SessionServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if first.Hello == nil {
		return status.Error(codes.InvalidArgument, "a session must begin with a hello")
	}
	l := s.leader.Load()
	if l == nil {
		return stream.Send(&wire.Replies{Directory: s.directory()})
	}
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()

	l.mu.Lock()
	c := l.sequencer.connect(first.Hello, cancel)
	if c == nil {
		l.mu.Unlock()
		return status.Errorf(codes.ResourceExhausted, "the leader has %d clients already, or a newer stream from this one", maxSessions)
	}
	welcome := l.sequencer.replies(c)
	l.mu.Unlock()
	defer context.AfterFunc(stream.Context(), cancel)()
	// Not deferred: a send to a client that has stopped reading may block.
	context.AfterFunc(ctx, func() { l.disconnect(c) })

	welcome.Epoch, welcome.Directory = l.epoch, s.directory()
	if err := stream.Send(welcome); err != nil {
		return err
	}
	go func() {
		defer cancel()
		for {
			batch, err := stream.Recv()
			if err != nil || !l.receive(c, batch) {
				return
			}
		}
	}()
	// The position keeps an idle client's next commit from seeming old.
	out := link.NewSender(stream.Send, func() *wire.Replies { return &wire.Replies{Durable: l.state.view().position} })
	defer out.Close()
	return out.Pump(ctx, c.bell, func() *wire.Replies { return l.replies(c) })
}

// receive pushes back on the client, by not reading on, while a queue is full.
func (l *leader) receive(c *session, batch *wire.Requests) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !c.closed && (l.stalled || c.unanswered > wire.MaxInFlight || l.sequencer.log.bytes > maxPipelineBytes) {
		l.room.Wait()
	}
	if !c.closed {
		l.sequencer.receive(c, batch)
	}
	return !c.closed
}

func (l *leader) replies(c *session) *wire.Replies {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.unanswered > wire.MaxInFlight {
		l.room.Broadcast()
	}
	batch := l.sequencer.replies(c)
	for _, reply := range batch.GetReplies() {
		l.replicas.need(reply.Need)
	}
	return batch
}

func (l *leader) disconnect(c *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sequencer.disconnect(c)
	l.room.Broadcast()
}
