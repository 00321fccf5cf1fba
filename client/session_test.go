package client

import (
	"context"
	"errors"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestCallsThatGiveUpDoNotPileUp(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for sent, want := range map[bool]error{false: ErrUnavailable, true: ErrUnknownOutcome} {
		s := newSession(&DB{ctx: t.Context()}, []string{"127.0.0.1:1"}) // never run, as during an outage
		s.submit(new(call))                                             // one that keeps waiting
		for range 1000 {
			c := &call{request: wire.Request{Op: wire.Op_OP_COMMIT, Writes: []byte{1, 'k', 0}}}
			if s.submit(c); sent {
				s.next()
			}
			if err := s.wait(ended, c); !errors.Is(err, want) {
				t.Fatalf("got %v, want %v", err, want)
			}
		}
		if held := len(s.queue) + len(s.commits) + len(s.pending) + len(s.unsettled); held > 3 {
			t.Errorf("sent %v: %d calls are held", sent, held)
		}
	}
}

func TestAWriteAloneEndsTheLingering(t *testing.T) {
	s := newSession(&DB{ctx: t.Context()}, []string{"127.0.0.1:1"})
	if !s.idle() {
		t.Fatal("a new session is not idle")
	}
	s.submit(&call{request: wire.Request{Op: wire.Op_OP_COMMIT, Writes: []byte{1, 'k', 0}}})
	if s.idle() {
		t.Fatal("a client with a commit to send would stay away from the new leader")
	}
}
