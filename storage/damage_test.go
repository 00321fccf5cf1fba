package storage_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/wire"
)

func (c *cluster) path(name string) string { return filepath.Join(c.Configs[name].Dir, "data.db") }

// flip changes a bit in each copy of a key in a node's file, at this distance from its end.
func (c *cluster) flip(name string, i, offset int) {
	data, err := os.ReadFile(c.path(name))
	c.must(err)
	file, err := os.OpenFile(c.path(name), os.O_WRONLY, 0)
	c.must(err)
	defer file.Close()
	for at := 0; bytes.Contains(data[at:], key(i)); {
		at += bytes.Index(data[at:], key(i)) + len(key(i))
		_, err = file.WriteAt([]byte{data[at+offset] ^ 1}, int64(at+offset))
		c.must(err)
	}
}

// Offsets for flip.
const (
	inKey    = -1
	inRecord = 10
)

func (c *cluster) awaitWhole(names ...string) {
	c.t.Helper()
	c.AwaitServing()
	for _, name := range names {
		c.awaitNode(name, well)
	}
}

func TestADamagedReplicaMendsItself(t *testing.T) {
	c := start(t, 2)
	c.Stop("s1")
	c.flip("s1", keys/2, inKey)
	c.Stop("s2")
	c.StartNode("s1")
	c.awaitS1(problem("it lacks one of the keys from")) // nothing has read it but the scrub
	c.StartNode("s2")
	c.wantAll()
	c.awaitS1(func(s *wire.StorageStatus) bool { return well(s) && s.Keys == keys })
	c.Stop("s2")
	c.wantAll()
}

func TestTwoDamagedReplicasKeepEveryKeyReadable(t *testing.T) {
	c := start(t, 2)
	c.Stop("s1")
	c.flip("s1", 5, inRecord)
	c.flip("s2", 30, inRecord) // its scrub is resting
	c.StartNode("s1")
	c.awaitS1(func(s *wire.StorageStatus) bool { return s.Following })
	c.wantAll()
	c.Stop("s2")
	c.StartNode("s2")
	c.awaitNode("s2", func(s *wire.StorageStatus) bool { return s.Following })
	for _, name := range []string{"s1", "s2"} { // each alone must come to have all
		other := map[string]string{"s1": "s2", "s2": "s1"}[name]
		c.Await(func(ctx context.Context) error { return c.readAllFrom(ctx, name) })
		c.Stop(other)
		c.wantAll()
		c.StartNode(other)
	}
}

func TestALostNodeIsRebuiltBesideAFlippedBit(t *testing.T) {
	for name, offset := range map[string]int{"key": inKey, "record": inRecord} {
		t.Run(name, func(t *testing.T) {
			c := start(t, 3)
			victim := 0
			for lost := wire.SlotsOf(c.Leader().Coordinator.Map.Node("s3").Ready); lost.Has(wire.SlotOf(key(victim))); {
				victim++
			}
			c.Stop("s3")
			c.must(os.RemoveAll(c.Configs["s3"].Dir))
			c.flip("s1", victim, offset)
			c.StartNode("s3")
			c.wantAll()
			c.awaitNode("s3", func(s *wire.StorageStatus) bool { return s.Keys > 0 })
			c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Map.Settled() })
			c.must(c.put(victim, value))
			c.awaitWhole("s1", "s2", "s3")
			c.Stop("s2")
			c.wantAll()
		})
	}
}

func TestABrokenPageIsRebuiltAndMended(t *testing.T) {
	const page = 4096
	c := start(t, 2)
	c.Stop("s1")
	data, err := os.ReadFile(c.path("s1"))
	c.must(err)
	for at := 0; at < len(data); at += page {
		if bytes.Contains(data[at:at+page], key(keys/2)) {
			clear(data[at : at+page])
		}
	}
	c.must(os.WriteFile(c.path("s1"), data, 0o600))
	c.StartNode("s1")
	c.Await(func(ctx context.Context) error {
		files, _ := filepath.Glob(c.path("s1") + ".*")
		if err := c.readAllFrom(ctx, "s1"); err != nil || len(files) == 0 {
			return err
		}
		return errors.New("it has left " + files[0])
	})
	c.Stop("s2")
	c.wantAll()
}

// lowerReplicas returns once s2 has given up what it may, for which s1 is enough.
func (c *cluster) lowerReplicas() {
	ctx, cancel := context.WithCancel(c.t.Context())
	defer cancel()
	_ = admin.New(c.Endpoint, c.Peers).SetReplicas(ctx, 1, func(left int, _ []string) {
		if left < wire.SlotCount {
			cancel()
		}
	})
}

func TestFewerReplicasLeaveTheOnlyReadableCopy(t *testing.T) {
	c := start(t, 2)
	set := func(f *wire.Faults) { c.must(c.Endpoint.SetFaults(context.Background(), c.Configs["s2"].Listen, f)) }
	set(&wire.Faults{HungDisk: true})
	defer set(new(wire.Faults))
	c.lowerReplicas()
	if ready := wire.SlotsOf(c.Leader().Coordinator.Map.Node("s1").Ready); ready != wire.AllSlots() {
		t.Fatalf("s1, whose disk alone works, keeps %d slots", ready.Len())
	}
	c.wantAll()
	set(new(wire.Faults))
	c.must(admin.New(c.Endpoint, c.Peers).SetReplicas(t.Context(), 1, nil))
	c.wantAll()
}

func TestFewerReplicasWaitForDamageThatNobodyHadRead(t *testing.T) {
	c := start(t, 2)
	for i := range 8 { // so that some are in slots that s1 keeps
		c.flip("s1", 5*i, inRecord)
	}
	c.must(admin.New(c.Endpoint, c.Peers).SetReplicas(t.Context(), 1, nil))
	c.wantAll()
}
