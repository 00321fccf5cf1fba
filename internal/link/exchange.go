package link

import (
	"context"
	"runtime"
	"sync"

	"github.com/sgtdb/sgt/internal/wake"
)

// Batches is the caller's end of a stream.
type Batches[Out, In any] interface {
	Send(*Out) error
	Recv() (*In, error)
}

// Exchange sends what next returns each time bell rings, and delivers what
// comes back, until the stream fails. Cancelling ctx must end the stream.
func Exchange[Out, In any](ctx context.Context, cancel func(), stream Batches[Out, In], bell wake.Bell, next func() *Out, deliver func(*In)) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		defer cancel()
		for bell.Wait(ctx) {
			// Let the goroutines that woke with this one add their requests first.
			runtime.Gosched()
			for batch := next(); batch != nil; batch = next() {
				if stream.Send(batch) != nil {
					return
				}
			}
		}
	})
	for {
		batch, err := stream.Recv()
		if err != nil {
			return
		}
		deliver(batch)
	}
}
