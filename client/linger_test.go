package client

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestOnlyAnIdleClientLingers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		s := newSession(&DB{ctx: ctx}, []string{"unused"})
		lingers := func() time.Duration {
			began := time.Now()
			s.linger(time.Minute)
			return time.Since(began)
		}
		s.bell.Ring() // left from the last stream
		if took := lingers(); took != time.Minute {
			t.Errorf("an idle client came back after %v", took)
		}
		s.snapshots[1] = struct{}{}
		if took := lingers(); took > 0 {
			t.Errorf("a client with a snapshot waited for %v", took)
		}
		clear(s.snapshots)
		time.AfterFunc(time.Second, func() { s.submit(&call{request: wire.Request{Op: wire.Op_OP_COMMIT, Writes: []byte{1}}}) })
		if took := lingers(); took != time.Second {
			t.Errorf("a client with a call after a second came back after %v", took)
		}
	})
}
