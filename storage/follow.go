package storage

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/fault"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// follow applies the leader's feed, whoever leads, until ctx ends or the leader
// refuses this node.
func (s *Storage) follow(ctx context.Context) error {
	seeker := link.NewSeeker(s.cfg.Endpoint, s.cfg.Peers)
	for followed := false; ctx.Err() == nil; followed = true {
		var f *feed
		conn := seeker.Seek(ctx, func(conn *link.Client) (d *wire.Directory, err error) {
			f, d, err = s.subscribe(ctx, conn)
			return d, err
		})
		if conn == nil {
			break
		}
		s.log.Info("following", "leader", conn.Peer().Name)
		err := s.consume(f, seeker)
		conn.Close()
		if f.message.GetRemoved() && followed {
			s.log.Info("stopping: this node was removed from the cluster")
			s.fail(nil)
			return nil
		}
		if f.message.GetRefusal() != "" {
			return fmt.Errorf("the leader refused this node: %s", f.message.Refusal)
		}
		if ctx.Err() == nil {
			s.log.Info("lost the leader", "cause", link.Plain(err))
		}
	}
	return nil
}

// feed is a stream from the leader, with the message that comes next.
type feed struct {
	conn    *link.Client
	ctx     context.Context
	cancel  context.CancelFunc
	stream  rpc.Coordinator_FollowClient
	message *wire.Feed
}

func (s *Storage) subscribe(ctx context.Context, conn *link.Client) (_ *feed, _ *wire.Directory, err error) {
	f := &feed{conn: conn}
	f.ctx, f.cancel = conn.Watch(ctx)
	hello := s.progress()
	hello.Member = s.cfg.Self
	if f.stream, err = rpc.NewCoordinatorClient(conn).Follow(f.ctx); err == nil {
		_ = f.stream.Send(hello) // Recv has the cause
		f.message, err = f.stream.Recv()
	}
	d := f.message.GetDirectory()
	if d != nil && f.message.Epoch == 0 {
		err = link.Redirected(d)
	}
	if err != nil {
		f.cancel()
	}
	return f, d, err
}

func (s *Storage) consume(f *feed, seeker *link.Seeker) (err error) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer f.cancel()
	wg.Go(func() { s.report(f) })
	s.store.SetFollowing(true)
	defer s.store.SetFollowing(false)

	for ; err == nil && f.message.Refusal == ""; f.message, err = f.stream.Recv() {
		if f.message.Epoch == 0 {
			continue
		}
		done := f.conn.Busy()
		room := s.store.AwaitRoom(f.ctx)
		if done(); !room {
			break
		}
		seeker.Learn(f.message.Directory)
		s.store.Apply(f.message)
		if len(f.message.Commits) > 0 {
			s.cfg.Endpoint.Faults.Crash(fault.Applied)
		}
	}
	if f.ctx.Err() != nil {
		return context.Cause(f.ctx)
	}
	return err
}

// report tells the leader at once what has been flushed or given up, and now
// and then how far the node has come. While it has writes to flush it repeats
// itself, so that the leader can tell a slow disk from a node that is gone.
func (s *Storage) report(f *feed) {
	ticker := time.NewTicker(wire.Heartbeat)
	defer ticker.Stop()
	var last *wire.Progress
	for {
		select {
		case <-f.ctx.Done():
			return
		case <-ticker.C:
		case <-s.store.ReportSoon:
		}
		if now := s.progress(); !now.EqualVT(last) || now.Flushed < now.Applied {
			if last = now; f.stream.Send(now) != nil {
				return
			}
		}
	}
}

func (s *Storage) progress() *wire.Progress {
	p := s.store.Progress()
	p.Level = wire.NewestLevel
	if s.health.Load().readable.Err() != nil { // a leader of release 0.2 asks for no other proof
		p.Damaged, p.DamagedSlots = true, nil
	}
	return p
}
