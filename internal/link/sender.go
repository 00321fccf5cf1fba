package link

import (
	"context"
	"sync"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
)

// Sender is the sending half of a server's stream. Any goroutine may use it,
// and it sends heartbeats while none does, however long they are held up.
type Sender[M any] struct {
	send func(*M) error
	stop context.CancelFunc
	wg   sync.WaitGroup

	mu   sync.Mutex
	busy bool // since the last beat
}

// NewSender starts the heartbeats, which are empty messages if beat is nil.
func NewSender[M any](send func(*M) error, beat func() *M) *Sender[M] {
	return NewPacedSender(send, beat, func(ctx context.Context) bool { return wake.Sleep(ctx, wire.Heartbeat) })
}

// NewPacedSender is NewSender with pause between the heartbeats.
func NewPacedSender[M any](send func(*M) error, beat func() *M, pause func(context.Context) bool) *Sender[M] {
	if beat == nil {
		beat = func() *M { return new(M) }
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Sender[M]{send: send, stop: stop}
	s.wg.Go(func() {
		for err := error(nil); err == nil && pause(ctx); {
			s.mu.Lock()
			if !s.busy {
				err = send(beat())
			}
			s.busy = false
			s.mu.Unlock()
		}
	})
	return s
}

// Close stops the heartbeats.
func (s *Sender[M]) Close() {
	s.stop()
	s.wg.Wait()
}

// Send sends m.
func (s *Sender[M]) Send(m *M) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy = true
	return s.send(m)
}

// Pump sends what next returns, until that is nil, each time bell rings. It
// returns when ctx ends or a send fails.
func (s *Sender[M]) Pump(ctx context.Context, bell wake.Bell, next func() *M) error {
	for bell.Wait(ctx) {
		for m := next(); m != nil && ctx.Err() == nil; m = next() {
			if err := s.Send(m); err != nil {
				return err
			}
		}
	}
	return context.Cause(ctx)
}
