package storage_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// hasCollected fails while s1 still reads at position.
func (c *cluster) hasCollected(ctx context.Context, position uint64) error {
	m := c.Leader().Coordinator.Map.Node("s1").Member
	conn, err := c.Endpoint.Connect(ctx, m.Addr, m.Id)
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	if err == nil {
		err = stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{{At: position, Keys: [][]byte{key(0)}}}})
	}
	var batch *wire.Results
	for err == nil && len(batch.GetResults()) == 0 {
		batch, err = stream.Recv()
	}
	if err == nil && batch.Results[0].Miss != wire.Miss_MISS_COLLECTED {
		return errors.New("it still has the versions")
	}
	return err
}

func TestASingleGetFinishesThoughItIsSlowerThanVersionsLast(t *testing.T) {
	c := start(t, 1)
	var large [][]byte
	for i := range 5 { // each takes an answer of its own
		c.must(c.put(i, make([]byte, wire.MaxValueBytes)))
		large = append(large, key(i))
	}
	var writer sync.WaitGroup
	defer writer.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	writer.Go(func() {
		for db := c.Dial(); wake.Sleep(ctx, 1100*time.Millisecond); { // storage flushes in the pauses
			_, _ = db.Put(ctx, key(keys), nil) // it ends with ctx
		}
	})
	c.Await(func(ctx context.Context) error { return c.hasCollected(ctx, 1) })
	c.SetFaults("s1", &wire.Faults{SlowTo: []string{""}, BytesPerSecond: 1 << 20})
	_, err := c.db.GetMany(ctx, large...)
	c.must(err)
}
