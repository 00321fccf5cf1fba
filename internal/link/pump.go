package link

import (
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Pump is the only sender on a server's stream. Each time bell rings it sends
// what next returns, until that is nil. An idle stream gets an empty message
// as a heartbeat. Pump returns when ctx ends or a send fails.
func Pump[M any](ctx context.Context, bell Bell, next func() *M, send func(*M) error) error {
	ticker := time.NewTicker(wire.Heartbeat)
	defer ticker.Stop()
	for idle := true; ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
			if idle {
				if err := send(new(M)); err != nil {
					return err
				}
			}
			idle = true
		case <-bell:
			for m := next(); m != nil && ctx.Err() == nil; m = next() {
				if err := send(m); err != nil {
					return err
				}
				idle = false
			}
		}
	}
}
