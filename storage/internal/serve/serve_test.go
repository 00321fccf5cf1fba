package serve

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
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

// newServer has one large value.
func newServer(t *testing.T) *Server {
	shares := budget.New(1<<20, budget.Roles{Storage: true}).Storage // room for one large answer
	st, err := store.Open(store.Config{Name: "s", Path: filepath.Join(t.TempDir(), "data.db"), Shares: shares})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { st.Close() })
	st.Apply(&wire.Feed{
		Epoch: 1, Through: 1, Map: &wire.ShardMap{Nodes: []*wire.StorageNode{{Member: &wire.Member{Name: "s"}, Target: wire.AllSlots().Bytes()}}},
		Commits: []*wire.Commit{{Seq: 1, Writes: wire.AppendRecord(nil, wire.Record{Key: []byte("k"), Value: make([]byte, wire.MaxValueBytes)})}},
	})
	return &Server{Store: st, Answers: budget.NewRoom(shares.Answers), Readable: t.Context, Local: func(err error) error { return err }}
}

func TestAClientThatTakesNoAnswersMakesRoomForOthers(t *testing.T) {
	s := newServer(t)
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

type reads struct {
	rpc.UnimplementedStorageServer
	server *Server
}

func (r reads) Read(stream rpc.Storage_ReadServer) error { return r.server.Read(stream) }

func TestAFetchOfTheLeadersThatWaitsForTheDiskHoldsUpNoOther(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	s := newServer(t)
	var warm atomic.Bool
	s.Local = func(err error) error {
		if !warm.Swap(true) {
			<-ctx.Done()
		}
		return err
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	port, listener := (&link.Endpoint{Name: "s"}).Serve(l)
	t.Cleanup(port.Close)
	server := link.NewServer()
	t.Cleanup(server.Stop)
	rpc.RegisterStorageServer(server, reads{server: s})
	go server.Serve(listener) //nolint:errcheck // ends with Stop

	conn, err := (&link.Endpoint{Name: "leader"}).Connect(ctx, l.Addr().String(), "")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	if err == nil {
		small := &wire.Fetch{At: 1, Keys: [][]byte{[]byte("k")}, ValueBytes: wire.SmallValueBytes}
		err = stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{small, small}})
	}
	for batch := new(wire.Results); err == nil && len(batch.Results) == 0; {
		batch, err = stream.Recv()
	}
	if err != nil {
		t.Fatalf("neither fetch was answered: %v", err)
	}
}
