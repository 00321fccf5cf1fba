package lock

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

var (
	waiters = flag.Int("waiters", 30, "how many wait for one lock through a change of leader")
	program = flag.String("sgt", "", "change the leader by kill -9, in a cluster of processes of this program")
)

const brief, long = time.Second, time.Hour

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a lock of a test's own.
type rig struct {
	*testing.T
	keys
	c  *inprocess.Cluster
	db *client.DB
}

func newRig(t *testing.T, c *inprocess.Cluster) rig {
	k, _ := keysOf([]byte(t.Name()))
	return rig{t, k, c, c.Dial()}
}

func (r rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) isLost(what string, err error) {
	r.Helper()
	if !errors.Is(err, ErrLost) {
		r.Errorf("%s: got %v, want ErrLost", what, err)
	}
}

func (r rig) acquire(db *client.DB, ttl time.Duration) *Held {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	defer cancel()
	held, err := Acquire(ctx, db, r.holder, ttl)
	r.must(err)
	return held
}

// join starts a waiter, and returns once it is in the queue.
func (r rig) join(wg *sync.WaitGroup, wait func()) {
	r.Helper()
	before := map[string]bool{}
	changes := r.db.Watch(r.Context(), r.queue, client.Now)
	for _, key := range r.scan(r.queue) {
		before[key] = true
	}
	wg.Go(wait)
	for change, err := range changes {
		r.must(err)
		if !before[string(change.Events[0].Key)] {
			return
		}
	}
}

func (r rig) scan(keys client.Range) (found []string) {
	r.Helper()
	r.must(r.db.View(r.Context(), func(tx *client.Tx) error {
		found = nil
		for kv, err := range tx.Scan(r.Context(), keys) {
			if err != nil {
				return err
			}
			found = append(found, string(kv.Key))
		}
		return nil
	}))
	return found
}

func (r rig) write(fn func(*client.Tx) error) { r.must(r.db.Update(r.Context(), fn)) }

func TestLock(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	for name, test := range map[string]func(rig){
		"crowd": testCrowd, "wakes": testReleaseWakesOne, "renewal": testRenewal, "dead": testDeadOnesExpire, "leaving": testLeaving,
		"fence": testFence, "deleted": testDeletedKey, "election": testElection, "input": testBadInput,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, c))
		})
	}
}

func testCrowd(r rig) {
	var (
		wg     sync.WaitGroup
		latest atomic.Pointer[Held]
	)
	for range *waiters {
		wg.Go(func() {
			held, err := Acquire(r.Context(), r.db, r.holder, long)
			if err != nil {
				r.Error(err)
				return
			}
			if last := latest.Swap(held); last != nil && (last.Context().Err() == nil || last.Token() >= held.Token()) {
				r.Errorf("token %d follows %d, whose context has %v", held.Token(), last.Token(), last.Context().Err())
			}
			if err := errors.Join(held.Release(r.Context()), held.Release(r.Context())); err != nil {
				r.Error(err)
			}
		})
	}
	wg.Wait()
	if left := r.scan(client.Prefix(r.holder)); len(left) > 0 {
		r.Errorf("%q are left", left)
	}
}

// Each transaction and each watch takes an id, so the ids of a DB count its work.
func testReleaseWakesOne(r rig) {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	first, next, others := r.acquire(r.db, long), make(chan *Held, 1), r.c.Dial()
	r.join(&wg, func() {
		held, _ := Acquire(ctx, r.db, r.holder, long)
		next <- held
	})
	const behind = 20
	for range behind {
		r.join(&wg, func() { _, _ = Acquire(ctx, others, r.holder, long) })
	}
	work := func() (ids int) {
		_, number, _ := strings.Cut(others.Begin().ID(), "-")
		_, err := fmt.Sscan(number, &ids)
		r.must(err)
		return ids
	}
	before := work()
	r.must(first.Release(ctx))
	second := <-next
	if done := work() - before; done >= behind {
		r.Errorf("a release has made %d waiters begin %d transactions and watches", behind, done)
	}
	cancel()
	wg.Wait()
	r.must(second.Release(r.Context()))
}

func testRenewal(r rig) {
	const ttl = 2 * time.Second
	held, renewals := r.acquire(r.db, ttl), 0
	ctx, cancel := context.WithCancel(held.Context())
	defer cancel()
	tx := r.db.Begin()
	r.must(held.Check(ctx, tx))
	for _, err := range r.db.Watch(ctx, only(r.holder), held.Token()) {
		r.must(err)
		renewals++
		if renewals > renewalsPerTTL {
			break
		}
	}
	// This reader follows the renewals and precedes tx, so tx aborts if they have overwritten its read.
	fenced := []byte("fenced by " + r.Name())
	r.scan(only(fenced))
	r.must(errors.Join(tx.Put(fenced, nil), tx.Commit(ctx), held.Release(r.Context())))
}

func testDeadOnesExpire(r rig) {
	var wg sync.WaitGroup
	doomed := r.c.Dial()
	old := r.acquire(doomed, brief)
	r.join(&wg, func() {
		if held, err := Acquire(r.Context(), doomed, r.holder, brief); err == nil {
			<-held.Context().Done()
		}
	})
	doomed.Close()
	wg.Wait()
	held := r.acquire(r.db, long)
	r.isLost("the context", context.Cause(old.Context()))
	r.isLost("Release", old.Release(r.Context()))
	r.must(held.Release(r.Context()))
}

func testLeaving(r rig) {
	var wg sync.WaitGroup
	held := r.acquire(r.db, long)
	ctx, cancel := context.WithCancel(r.Context())
	r.join(&wg, func() {
		if _, err := Acquire(ctx, r.db, r.holder, long); !errors.Is(err, context.Canceled) {
			r.Errorf("got %v", err)
		}
	})
	cancel()
	wg.Wait()
	r.must(held.Release(r.Context()))
	r.must(r.acquire(r.db, long).Release(r.Context()))
}

// The old holder's context lives on, as that of a process whose clocks stand still would.
func testFence(r rig) {
	ctx, data := r.Context(), []byte("fenced by "+r.Name())
	old, paused := r.acquire(r.db, long), r.db.Begin()
	r.must(old.Check(ctx, paused))
	r.write(func(tx *client.Tx) error { return tx.Delete(r.holder) })
	held := r.acquire(r.db, long)
	fenced := func(by *Held) error {
		return r.db.Update(ctx, func(tx *client.Tx) error { return errors.Join(by.Check(ctx, tx), tx.Put(data, nil)) })
	}
	r.must(fenced(held))
	if err := errors.Join(paused.Put(data, nil), paused.Commit(ctx)); !errors.Is(err, client.ErrConflict) {
		r.Errorf("a write that was checked before the lock changed hands got %v", err)
	}
	r.isLost("Check", fenced(old))
	r.isLost("Release", old.Release(ctx))
	r.must(errors.Join(fenced(held), held.Release(ctx)))
	r.isLost("Check after Release", fenced(held))
}

func testDeletedKey(r rig) {
	held := r.acquire(r.db, brief)
	r.write(func(tx *client.Tx) error { return tx.Delete(r.holder) })
	<-held.Context().Done()
	r.isLost("Release", held.Release(r.Context()))
}

func testElection(r rig) {
	next, stop := iter.Pull2(Observe(r.Context(), r.db, r.holder))
	defer stop()
	leads := func(want string) {
		r.Helper()
		if name, err, _ := next(); name != want || err != nil {
			r.Fatalf("got %q, %v, want %q", name, err, want)
		}
	}
	leads("")
	for _, name := range []string{"ann lee", "bob"} {
		held, err := Campaign(r.Context(), r.db, r.holder, name, long)
		r.must(err)
		_, err = held.renew()
		r.must(errors.Join(err, held.Release(r.Context())))
		leads(name)
		leads("")
	}
}

func testBadInput(r rig) {
	r.write(func(tx *client.Tx) error { return tx.Put(r.holder, []byte("my data")) })
	for cause, call := range map[string]struct {
		key []byte
		ttl time.Duration
	}{"not a lock": {r.holder, long}, "at least": {r.holder, 0}, "empty": {nil, long}, "too large": {make([]byte, wire.MaxKeyBytes), long}} {
		if _, err := Acquire(r.Context(), r.db, call.key, call.ttl); !strings.Contains(fmt.Sprint(err), cause) {
			r.Errorf("got %v, want %q in it", err, cause)
		}
	}
	if left := r.scan(client.Prefix(r.holder)); len(left) != 1 {
		r.Errorf("%q are left", left)
	}
}

func allowFaults(cfg *node.Config) { cfg.AllowFaults = true }

func TestContextEndsWithoutAnAnswer(t *testing.T) {
	t.Parallel()
	r := newRig(t, inprocess.Start(t, 1, 1, allowFaults))
	held := r.acquire(r.db, brief)
	done := held.Context().Done()
	r.c.SetFaults("c1", &wire.Faults{HungDisk: true})
	<-done
	r.c.SetFaults("c1", &wire.Faults{})
	r.isLost("Release", held.Release(r.Context()))
}

func TestContextEndsBeforeItsTimerHasRun(t *testing.T) {
	l := &lease{}
	l.Context, l.end = context.WithCancelCause(t.Context())
	l.extend(time.Now().Add(-long*19/20), long)
	if l.Err() == nil {
		t.Error("the context outlives its margin")
	}
}

// mortalCluster returns a way to connect, and one to kill the leader.
func mortalCluster(t *testing.T) (dial func() *client.DB, killLeader func()) {
	if *program != "" {
		return processCluster(rig{T: t})
	}
	c := inprocess.StartCombined(t, 3, allowFaults)
	return func() *client.DB { return c.Dial() }, func() {
		leader, all := c.Leader().Member.Name, []string{"n1", "n2", "n3"}
		c.SetFaults(leader, &wire.Faults{DeafTo: all, MuteTo: all}) // so it cannot hand over, and dies as if it were killed
		c.Stop(leader)
	}
}

func processCluster(r rig) (dial func() *client.DB, killLeader func()) {
	port, reserved, err := localcluster.ReserveBasePort()
	r.must(err)
	r.Cleanup(func() { reserved.Close() })
	c, err := localcluster.At(r.TempDir())
	r.must(err)
	c.Binary, c.Tethered = *program, true
	r.Cleanup(func() { r.must(c.Down(context.Background())) })
	r.must(c.Up(r.Context(), localcluster.Shape{BasePort: port}))
	addrs, err := c.Addrs()
	r.must(err)
	dial = func() *client.DB {
		db, err := client.Dial(r.Context(), addrs)
		r.must(err)
		r.Cleanup(func() { db.Close() })
		return db
	}
	return dial, func() {
		leader, err := c.Leader(r.Context())
		r.must(err)
		_, err = c.Kill(r.Context(), leader)
		r.must(err)
	}
}

// "make test-waiters" runs it with 1,000 waiters and real processes.
func TestWaitersKeepTheirOrderThroughAChangeOfLeader(t *testing.T) {
	t.Parallel()
	const ttl = 30 * time.Second
	dial, killLeader := mortalCluster(t)
	r := rig{T: t, db: dial()}
	r.keys, _ = keysOf([]byte(t.Name()))
	var (
		wg     sync.WaitGroup
		served atomic.Int64
		token  atomic.Uint64
	)
	defer wg.Wait()
	first, dbs := r.acquire(r.db, ttl), []*client.DB{dial(), dial(), dial()}
	halfway := make(chan struct{})
	killed, markKilled := context.WithCancel(context.Background())
	defer markKilled()
	for i := range *waiters {
		r.join(&wg, func() {
			held, err := Acquire(t.Context(), dbs[i%len(dbs)], r.holder, ttl)
			if i == *waiters/2 {
				close(halfway)
			}
			if err != nil {
				t.Errorf("waiter %d: %v", i, err)
				return
			}
			if turn, last := served.Add(1)-1, token.Swap(held.Token()); turn != int64(i) || last >= held.Token() {
				t.Errorf("waiter %d has turn %d, with token %d after %d", i, turn, held.Token(), last)
			}
			if i == *waiters*3/4 { // so that some wait through it, however long it takes
				<-killed.Done()
			}
			if err := held.Release(t.Context()); err != nil {
				t.Errorf("waiter %d: %v", i, err)
			}
		})
	}
	r.must(first.Release(t.Context()))
	<-halfway
	killLeader()
	markKilled()
	t.Logf("the leader died after %d of %d turns", served.Load(), *waiters)
	wg.Wait()
	if left := r.scan(client.Prefix(r.holder)); served.Load() != int64(*waiters) || len(left) > 0 {
		t.Errorf("%d were served, and %q are left", served.Load(), left)
	}
}

func FuzzNameIn(f *testing.F) {
	f.Add([]byte("lock1 ID ann lee"))
	f.Add([]byte("lock2 ID ann"))
	f.Fuzz(func(t *testing.T, value []byte) {
		name, err := keys{}.nameIn(value)
		if err == nil && value != nil && (name == "" || !strings.HasPrefix(string(value), format+" ") || !strings.HasSuffix(string(value), " "+name)) {
			t.Errorf("%q names %q", value, name)
		}
	})
}
