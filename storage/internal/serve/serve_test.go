package serve

import (
	"context"
	"errors"
	"path/filepath"
	"runtime"
	"testing"

	"google.golang.org/grpc"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/storage/internal/store"
)

// client asks for one large value. Its stream takes an answer only when the test does.
type client struct {
	grpc.ServerStream
	ctx     context.Context
	asked   bool
	answers chan *wire.Results
	ended   chan error
}

func (c *client) Context() context.Context { return c.ctx }

func (c *client) Recv() (*wire.Fetches, error) {
	if c.asked {
		<-c.ctx.Done()
		return nil, c.ctx.Err()
	}
	c.asked = true
	return &wire.Fetches{Fetches: []*wire.Fetch{{Latest: true, Keys: [][]byte{[]byte("k")}}}}, nil
}

func (c *client) Send(batch *wire.Results) error {
	if len(batch.Results) == 0 {
		return nil
	}
	select {
	case c.answers <- batch:
		return nil
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}

func TestAClientThatTakesNoAnswersMakesRoomForOthers(t *testing.T) {
	shares := budget.New(1<<20, budget.Roles{Storage: true}).Storage // room for one large answer
	st, err := store.Open(store.Config{Name: "s", Path: filepath.Join(t.TempDir(), "data.db"), Shares: shares})
	if err != nil {
		t.Fatal(err)
	}
	defer st.Close()
	st.Apply(&wire.Feed{
		Epoch: 1, Through: 1, Map: &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s"}, Target: wire.AllSlots().Bytes()}}},
		Commits: []*wire.Commit{{Seq: 1, Writes: wire.AppendRecord(nil, wire.Record{Key: []byte("k"), Value: make([]byte, wire.MaxValueBytes)})}},
	})
	s := &Server{Store: st, Answers: budget.NewRoom(shares.Answers), Readable: t.Context, Local: func(err error) error { return err }}
	connect := func() *client {
		ctx, end := context.WithCancel(t.Context())
		c := &client{ctx: ctx, answers: make(chan *wire.Results), ended: make(chan error, 1)}
		go func() {
			defer end() // as gRPC does
			c.ended <- s.Read(c)
		}()
		return c
	}
	stalled := connect()
	for bytes := 0; bytes == 0; runtime.Gosched() {
		bytes, _ = s.Answers.Use()
	}
	answer := <-connect().answers
	select {
	case err := <-stalled.ended:
		if !errors.Is(err, errSlow) || len(answer.Results[0].Records) < wire.MaxValueBytes {
			t.Fatalf("the first client got %v, and the second %d bytes", err, len(answer.Results[0].Records))
		}
	default:
		t.Fatal("two answers were held at once")
	}
}
