package storage_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/node"
	"github.com/sgtdb/sgt/storage"
)

// cluster has keys whose values are too large for the leader to supply.
type cluster struct {
	*inprocess.Cluster
	t  *testing.T
	db *client.DB
}

const keys = 40

var value = make([]byte, 20<<10)

func key(i int) []byte { return fmt.Appendf(nil, "account/%04d0", i) }

func start(t *testing.T, nodes int, tweaks ...func(*node.Config)) *cluster {
	t.Parallel()
	c := &cluster{Cluster: inprocess.Start(t, 1, nodes, append(tweaks, func(cfg *node.Config) { cfg.AllowFaults = true })...), t: t}
	c.db = c.Dial()
	for i := range keys {
		c.must(c.put(i, value))
	}
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.BacklogBytes == 0 })
	return c
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) put(i int, value []byte) error {
	return c.db.Update(c.t.Context(), func(tx *client.Tx) error { return tx.Put(key(i), value) })
}

// count reads each key, and returns how many there are. A scan must agree.
func (c *cluster) count() (found int) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute) // or a key that cannot be read would hang the test
	defer cancel()
	scanned := 0
	tx := c.db.Begin()
	defer tx.Rollback()
	for i := range keys {
		if _, err := tx.Get(ctx, key(i)); !errors.Is(err, client.ErrNotFound) {
			c.must(err)
			found++
		}
	}
	for kv, err := range tx.Scan(ctx, client.Range{End: key(keys)}) {
		if c.must(err); len(kv.Value) >= len(value) {
			scanned++
		}
	}
	if scanned != found {
		c.t.Fatalf("gets find %d keys, and a scan %d", found, scanned)
	}
	return found
}

func (c *cluster) wantAll() {
	c.t.Helper()
	if found := c.count(); found != keys {
		c.t.Fatalf("%d of %d keys", found, keys)
	}
}

func (c *cluster) awaitS1(holds func(*wire.StorageStatus) bool) {
	c.t.Helper()
	c.awaitNode("s1", holds)
}

func (c *cluster) awaitNode(name string, holds func(*wire.StorageStatus) bool) {
	c.t.Helper()
	c.Await(func(ctx context.Context) error {
		statuses, err := c.Endpoint.Poll(ctx, []string{c.Configs[name].Listen}, nil)
		if err == nil && !holds(statuses[0].Storage) {
			err = fmt.Errorf("%s is not as awaited: %v", name, statuses[0].Storage)
		}
		return err
	})
}

func problem(text string) func(*wire.StorageStatus) bool {
	return func(s *wire.StorageStatus) bool { return strings.Contains(fmt.Sprint(s.Problems), text) }
}

func well(s *wire.StorageStatus) bool { return len(s.Problems) == 0 }

func TestReadsLeaveADiskThatHangs(t *testing.T) {
	c := start(t, 2)
	set := func(f *wire.Faults) { c.must(c.Endpoint.SetFaults(context.Background(), c.Configs["s1"].Listen, f)) }
	set(&wire.Faults{HungDisk: true})
	defer set(new(wire.Faults))
	c.must(c.put(0, value))
	for range 5 { // each client has a first choice of its own
		c.db = c.Dial()
		c.wantAll()
	}
	c.awaitS1(problem("its disk hangs"))
	set(new(wire.Faults))
	c.awaitS1(well)

	set(&wire.Faults{DiskDelayMs: 60_000})
	c.must(c.put(0, value))
	c.awaitS1(problem("a write has taken"))
	c.Stop("s2")
	c.wantAll()
}

func TestAFullDiskRefusesOnlyNewValues(t *testing.T) {
	const size = 64 << 20
	c := start(t, 1)
	var free atomic.Uint64
	free.Store(size/4 + 2<<20)
	storage.Disks.Store(c.Configs["s1"].Dir, func() (uint64, uint64) { return size, free.Load() })
	c.awaitS1(func(s *wire.StorageStatus) bool {
		return strings.Contains(fmt.Sprint(s.Warnings), "will be refused") && well(s)
	})
	c.must(c.put(0, value))

	free.Store(size / 5)
	c.awaitS1(problem("its disk is full"))
	c.Await(func(context.Context) error {
		if err := c.put(0, value); !errors.Is(err, client.ErrNoSpace) {
			return fmt.Errorf("a put gave %v", err) //nolint:errorlint // it may be nil
		}
		return nil
	})
	c.must(c.db.Update(t.Context(), func(tx *client.Tx) error { return tx.Delete(key(0)) }))
	a, s1 := admin.New(c.Endpoint, c.Peers), c.Leader().Coordinator.Map.Node("s1").Member
	_, err := a.Compact(t.Context(), s1)
	if c.must(err); c.count() != keys-1 {
		t.Fatal("the delete is missing")
	}
	free.Store(1 << 20)
	if _, err := a.Compact(t.Context(), s1); !strings.Contains(fmt.Sprint(err), "a compaction needs") {
		t.Fatalf("a compaction without room: %v", err)
	}
	free.Store(size)
	c.Await(func(context.Context) error { return c.put(0, value) })
}

func TestAnAcceptedLossLeavesTheRestInUse(t *testing.T) {
	c := start(t, 4)
	m := c.Leader().Coordinator.Map
	// Which nodes share slots depends on the order in which they joined.
	sharedWith := func(name string) wire.Slots {
		return wire.SlotsOf(m.Node("s1").Ready).And(wire.SlotsOf(m.Node(name).Ready))
	}
	others := []string{"s2", "s3", "s4"}
	slices.SortFunc(others, func(a, b string) int { return sharedWith(b).Len() - sharedWith(a).Len() })
	want := sharedWith(others[0])
	c.Stop("s1")
	c.Stop(others[0])
	a, gone := admin.New(c.Endpoint, c.Peers), []string{"s1", others[0]}
	var slots wire.Slots
	c.Await(func(ctx context.Context) (err error) {
		slots, err = a.LostSlots(ctx, gone)
		return err
	})
	c.must(a.AcceptLoss(t.Context(), gone, slots))
	c.AwaitServing()
	left := 0
	for i := range keys {
		if !want.Has(wire.SlotOf(key(i))) {
			left++
		}
	}
	if found := c.count(); slots != want || found != left || left == keys {
		t.Fatalf("%d slots were lost, and %d keys are left; want %d and %d", slots.Len(), found, want.Len(), left)
	}
	for i := range keys {
		c.must(c.put(i, value))
	}
	c.Stop(others[1])
	c.wantAll()
}

// relay passes one node's connections on, and counts the bytes that the node sends.
func relay(t *testing.T, to string, sent *atomic.Int64) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	pipe := func(to, from net.Conn, count *atomic.Int64) {
		defer to.Close()
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			count.Add(int64(n))
			if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
				return
			}
		}
	}
	go func() {
		for caller, err := l.Accept(); err == nil; caller, err = l.Accept() {
			if callee, err := net.Dial("tcp", to); err != nil {
				caller.Close()
			} else {
				go pipe(callee, caller, new(atomic.Int64))
				go pipe(caller, callee, sent)
			}
		}
	}()
	return l.Addr().String()
}

func TestAScanOfLargeValuesReceivesAboutWhatItReturns(t *testing.T) {
	const large = 5
	var sent atomic.Int64
	c := start(t, 4, func(cfg *node.Config) {
		if cfg.Role == node.Storage {
			cfg.Advertise = relay(t, cfg.Listen, &sent)
		}
		cfg.Replicas = 1
	})
	for i := range large {
		c.must(c.put(keys+i, make([]byte, wire.MaxValueBytes)))
	}
	tx, returned := c.db.Begin(), 0
	defer tx.Rollback()
	sent.Store(0)
	for kv, err := range tx.Scan(t.Context(), client.Range{Start: key(keys)}) {
		c.must(err)
		returned += len(kv.Value)
	}
	if received := int(sent.Load()); returned != large*wire.MaxValueBytes || received < returned || received > returned*11/10 {
		t.Fatalf("%d bytes were received for %d", received, returned)
	}
	sent.Store(0)
	deleted, err := tx.DeleteRange(t.Context(), client.Range{Start: key(keys)})
	if c.must(err); deleted != large || sent.Load() > 10_000 {
		t.Fatalf("%d bytes were received for %d keys alone", sent.Load(), deleted)
	}
}

// readAllFrom asks one node for each key, which it must hold.
func (c *cluster) readAllFrom(ctx context.Context, name string) error {
	m := c.Leader().Coordinator.Map.Node(name).Member
	conn, err := c.Endpoint.Connect(ctx, m.Addr, m.Id)
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, err := rpc.NewStorageClient(conn).Read(ctx)
	for i := 0; i < keys && err == nil; i++ {
		err = stream.Send(&wire.Fetches{Fetches: []*wire.Fetch{{Latest: true, Keys: [][]byte{key(i)}}}})
		var batch *wire.Results
		for err == nil && len(batch.GetResults()) == 0 {
			batch, err = stream.Recv()
		}
		if err == nil && len(batch.Results[0].Records) < len(value) {
			err = fmt.Errorf("%s does not give %s: %v", name, key(i), batch.Results[0].Miss)
		}
	}
	return err
}
