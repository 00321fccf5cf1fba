package coordinator

import (
	"context"
	"net"
	"runtime"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/coordinator/internal/sequencer"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/tenants"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// service keeps the gRPC methods off the exported Coordinator.
type service struct {
	rpc.UnimplementedCoordinatorServer
	rpc.UnimplementedMembershipServer
	*Coordinator
}

// clientStream is gRPC, or plain frames.
type clientStream interface {
	Send(*wire.Replies) error
	Recv() (*wire.Requests, error)
	Pause(context.Context) bool
	Carry(*budget.Lease)
	RemoteAddr() net.Addr
	Tenant() *tenants.Tenant
}

// Session serves a client that has not offered plain frames.
func (s service) Session(stream rpc.Coordinator_SessionServer) error {
	return s.serveClient(stream.Context(), link.NewLeaderStream(stream, s.inbox))
}

// serveFrames has no status to end a stream with, so a refusal is a message.
func (s service) serveFrames(ctx context.Context, stream *link.LeaderFrames) {
	if refusal, ok := status.FromError(s.serveClient(ctx, stream)); ok && refusal != nil {
		_ = stream.Send(&wire.Replies{Refusal: refusal.Message()}) // nobody else to tell
	}
}

// serveClient serves one client for as long as the stream and the epoch last.
func (s service) serveClient(streamCtx context.Context, stream clientStream) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if first.Hello == nil {
		return status.Error(codes.InvalidArgument, "a session must begin with a hello")
	}
	l := s.leader.Load()
	if l == nil {
		return stream.Send(&wire.Replies{Directory: s.consensus.Directory()})
	}
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()

	bell := wake.NewBell()
	tenant := stream.Tenant()
	l.mu.Lock()
	c := l.sequencer.Connect(first.Hello, tenant.Limits(), bell.Ring, cancel)
	if c == nil {
		l.mu.Unlock()
		return status.Errorf(codes.ResourceExhausted, "the leader has %d clients already, or a tenant's share of them, or a newer stream from this one", sequencer.MaxSessions)
	}
	c.Addr = stream.RemoteAddr().String()
	welcome := l.sequencer.Replies(c)
	l.mu.Unlock()
	defer context.AfterFunc(streamCtx, cancel)()
	// Not deferred: a send to a client that has stopped reading may block.
	watches := &clientWatches{leader: l, client: stream, outbox: s.outbox.For(tenant.Name()), taken: wake.NewBell(), stream: l.watches.Connect(tenant.Name(), bell.Ring)}
	gate := gate{leader: l, session: c, tenant: tenant}
	serve := func(batch *wire.Requests) bool { return watches.receive(ctx, batch) && l.receive(c, batch) }
	context.AfterFunc(ctx, func() {
		l.disconnect(c)
		watches.stream.Close()
	})

	welcome.Epoch, welcome.Directory = l.epoch, s.consensus.Directory()
	if err := stream.Send(welcome); err != nil {
		return err
	}
	go func() {
		defer cancel()
		for {
			batch, err := stream.Recv()
			if err != nil || !gate.letIn(batch, serve) {
				return
			}
		}
	}()
	// The position keeps an idle client's next commit from seeming old.
	out := link.NewPacedSender(stream.Send, func() *wire.Replies { return &wire.Replies{Durable: l.state.View().Position} }, stream.Pause)
	defer out.Close()
	defer watches.hold(nil)
	err = out.Pump(ctx, bell, func() *wire.Replies { return watches.addReplies(ctx, gate.letOut(l.replies(c))) })
	if l.ctx.Err() != nil { // by the time that an idle client comes back, those it knew may be gone
		_ = out.Send(&wire.Replies{Directory: s.consensus.Directory()}) // it ends either way
	}
	return err
}

// receive pushes back on the client, by not reading on, while a queue is full.
func (l *leader) receive(c *sequencer.Session, batch *wire.Requests) bool {
	arrived := time.Now()
	l.sequencer.Carry(batch)
	for l.receivePiece(c, batch, arrived) {
		if len(batch.Requests) == 0 {
			return true
		}
		runtime.Gosched()
	}
	return false
}

func (l *leader) receivePiece(c *sequencer.Session, batch *wire.Requests, arrived time.Time) (open bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !c.Closed() && !l.sequencer.Accepts(c, batch, arrived) {
		l.room.Wait()
	}
	if !c.Closed() {
		l.sequencer.Receive(c, batch, arrived)
	}
	return !c.Closed()
}

func (l *leader) replies(c *sequencer.Session) *wire.Replies {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sequencer.Full(c) {
		l.room.Broadcast()
	}
	batch := l.sequencer.Replies(c)
	for _, reply := range batch.GetReplies() {
		if reply.Page == nil {
			l.placement.Need(reply.Need)
		}
	}
	return batch
}

func (l *leader) disconnect(c *sequencer.Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sequencer.Disconnect(c)
	l.room.Broadcast()
}
