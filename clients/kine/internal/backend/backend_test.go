package backend_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/clients/kine/internal/backend"
	"github.com/sgtdb/sgt/clients/kine/internal/rig"
)

const roomy, cramped = 1 << 30, 256 << 10

// test is one with a prefix of its own.
type test struct {
	*testing.T
	ctx context.Context
	db  *client.DB
}

func newTest(t *testing.T, db *client.DB) test {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return test{t, ctx, db}
}

func (t test) must(err error) {
	t.Helper()
	rig.Must(t, err)
}

func (t test) serve(memory int) rig.Kine {
	return rig.Serve(t, t.db, backend.Config{Prefix: t.Name() + "/", Memory: memory})
}

// change is a write as the API server sends it. It returns the revision, or 0 if the object was not at the given one.
func (t test) change(k rig.Kine, at int64, op clientv3.Op) int64 {
	t.Helper()
	name := string(op.KeyBytes())
	answer, err := k.Txn(t.ctx).If(clientv3.Compare(clientv3.ModRevision(name), "=", at)).Then(op).Else(clientv3.OpGet(name)).Commit()
	t.must(err)
	if !answer.Succeeded {
		return 0
	}
	return answer.Header.Revision
}

func (t test) get(k rig.Kine, name string, options ...clientv3.OpOption) *clientv3.GetResponse {
	t.Helper()
	got, err := k.Get(t.ctx, name, options...)
	t.must(err)
	return got
}

// stored counts the keys of a kind in sgt.
func (t test) stored(kind string) (n int) {
	t.must(t.db.View(t.ctx, func(tx *client.Tx) (err error) {
		n, err = tx.Count(t.ctx, client.Prefix([]byte(t.Name()+"/"+kind)))
		return err
	}))
	return n
}

func (t test) events(watch clientv3.WatchChan, n int) (events []*clientv3.Event) {
	t.Helper()
	for len(events) < n {
		answer, open := <-watch
		if !open || answer.Err() != nil {
			t.Fatalf("the watch ended after %d of %d events: %v", len(events), n, answer.Err())
		}
		events = append(events, answer.Events...)
	}
	return events
}

func (t test) isCompacted(what string, err error) {
	t.Helper()
	if !errors.Is(err, rpctypes.ErrCompacted) {
		t.Errorf("%s: got %v, want ErrCompacted", what, err)
	}
}

func TestBackend(t *testing.T) {
	t.Parallel()
	db := rig.Dial(t, rig.StartSGT(t))
	for name, run := range map[string]func(test){
		"model": testAgainstAModel, "race": testOneWriterWins, "large": testLargeObjects, "leases": testLeases,
		"compaction": testCompactionInPieces, "progress": testProgressBesideANeighbour, "refusals": testRefusals,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(newTest(t, db))
		})
	}
}

func describe(kv *mvccpb.KeyValue) string {
	if kv == nil {
		return "nothing"
	}
	return fmt.Sprintf("%q=%q created %d modified %d version %d", kv.Key, kv.Value, kv.CreateRevision, kv.ModRevision, kv.Version)
}

// The cramped backend's window is too small, so it counts and watches in its slower ways.
func testAgainstAModel(t test) {
	kines := []rig.Kine{t.serve(roomy), t.serve(cramped)}
	random := rand.New(rand.NewPCG(1, 1))
	names := []string{"a", "a\x00", "a\x00\x01", "a/b", "ab", "b", "b\xff", "c"}
	var (
		now       = map[string]*mvccpb.KeyValue{}
		states    = map[int64]map[string]*mvccpb.KeyValue{}
		revisions []int64
		events    []string
	)
	compare := func(k rig.Kine, revision int64) {
		start, end, limit := names[random.IntN(3)], names[3+random.IntN(5)], random.IntN(4)
		var want, got []string
		for _, name := range names {
			if kv := states[revision][name]; kv != nil && name >= start && name < end {
				want = append(want, describe(kv))
			}
		}
		count := len(want)
		if limit > 0 {
			want = want[:min(limit, count)]
		}
		list := t.get(k, start, clientv3.WithRange(end), clientv3.WithRev(revision), clientv3.WithLimit(int64(limit)))
		if newest := revisions[len(revisions)-1]; list.Header.Revision < newest {
			t.Fatalf("a list at %d follows a write at %d", list.Header.Revision, newest)
		}
		for _, kv := range list.Kvs {
			got = append(got, describe(kv))
		}
		if !slices.Equal(got, want) || list.Count != int64(count) {
			t.Fatalf("%q to %q at %d: got %q of %d, want %q of %d", start, end, revision, got, list.Count, want, count)
		}
		single := append(t.get(k, start, clientv3.WithRev(revision)).Kvs, nil)[0]
		if got, want := describe(single), describe(states[revision][start]); got != want {
			t.Fatalf("at %d: got %s, want %s", revision, got, want)
		}
	}
	for i := range 200 {
		k, name := kines[random.IntN(2)], names[random.IntN(len(names))]
		old := now[name]
		next := &mvccpb.KeyValue{Key: []byte(name)}
		if old != nil && random.IntN(3) == 0 {
			next.ModRevision = t.change(k, old.ModRevision, clientv3.OpDelete(name))
			delete(now, name)
		} else {
			next.Value, next.Version = fmt.Append(nil, i), old.GetVersion()+1
			next.ModRevision = t.change(k, old.GetModRevision(), clientv3.OpPut(name, string(next.Value)))
			next.CreateRevision, now[name] = next.ModRevision, next
			if old != nil {
				next.CreateRevision = old.CreateRevision
			}
		}
		revisions, states[next.ModRevision] = append(revisions, next.ModRevision), maps.Clone(now)
		events = append(events, describe(next)+" after "+describe(old))
		states[0] = now
		compare(kines[i%2], 0)
	}
	for i, revision := range revisions {
		compare(kines[i%2], revision)
	}
	for _, k := range append(kines, t.serve(roomy)) { // and one that has just started
		watch := k.Watch(t.ctx, "", clientv3.WithPrefix(), clientv3.WithRev(revisions[0]), clientv3.WithPrevKV())
		for i, e := range t.events(watch, len(events)) {
			if got := describe(e.Kv) + " after " + describe(e.PrevKv); got != events[i] {
				t.Fatalf("event %d: got %s, want %s", i, got, events[i])
			}
		}
	}

	_, err := kines[0].Compact(t.ctx, revisions[150])
	t.must(err)
	for i, revision := range revisions[150:] {
		compare(kines[i%2], revision)
	}
	_, err = kines[1].Get(t.ctx, "a", clientv3.WithRev(revisions[149]))
	t.isCompacted("a read", err)
	answer := <-kines[1].Watch(t.ctx, "a", clientv3.WithRev(revisions[149]))
	t.isCompacted("a watch", answer.Err())
}

func testOneWriterWins(t test) {
	kines := []rig.Kine{t.serve(roomy), t.serve(roomy)}
	for at, round := int64(0), 0; round < 10; round++ {
		var writers sync.WaitGroup
		won := make([]int64, 8)
		for i := range won {
			writers.Go(func() { won[i] = t.change(kines[i%2], at, clientv3.OpPut("a", "")) })
		}
		writers.Wait()
		slices.Sort(won)
		if won[6] != 0 || won[7] <= at {
			t.Fatalf("writers of revision %d got %d", at, won)
		}
		at = won[7]
	}
}

func testLargeObjects(t test) {
	k := t.serve(roomy)
	first, second := strings.Repeat("abc", 1<<19), strings.Repeat("xyz", 400_000)
	created := t.change(k, 0, clientv3.OpPut("a", first))
	updated := t.change(k, created, clientv3.OpPut("a", second))
	current := t.get(k, "a").Kvs[0]
	deleted := t.change(k, updated, clientv3.OpDelete("a"))
	past := t.get(k, "a", clientv3.WithPrefix(), clientv3.WithRev(created)).Kvs[0]
	events := t.events(k.Watch(t.ctx, "a", clientv3.WithRev(created), clientv3.WithPrevKV()), 3)
	for kv, want := range map[*mvccpb.KeyValue]string{
		current: second, past: first, events[0].Kv: first, events[1].PrevKv: first, events[1].Kv: second, events[2].PrevKv: second,
	} {
		if string(kv.Value) != want {
			t.Errorf("revision %d has %d bytes, want %d", kv.ModRevision, len(kv.Value), len(want))
		}
	}
	_, err := k.Compact(t.ctx, deleted)
	t.must(err)
	if left := t.stored(""); left != 2 {
		t.Errorf("%d keys are left, want the origin and the floor", left)
	}
}

// More leases than one page, and the process that granted them is gone when they end.
func testLeases(t test) {
	const leased = 300
	granter := t.serve(roomy)
	began := time.Now()
	kept := t.change(granter, 0, clientv3.OpPut("kept", "", clientv3.WithLease(2)))
	t.change(granter, kept, clientv3.OpPut("kept", ""))
	first := t.change(granter, 0, clientv3.OpPut("later", "", clientv3.WithLease(3600)))
	for i := range leased {
		t.change(granter, 0, clientv3.OpPut(fmt.Sprint("brief/", i), "value", clientv3.WithLease(2)))
	}
	granter.Stop()
	k := t.serve(roomy)
	t.serve(roomy)
	deletes := 0
	for _, e := range t.events(k.Watch(t.ctx, "brief/", clientv3.WithPrefix(), clientv3.WithRev(first), clientv3.WithPrevKV()), 2*leased) {
		if e.Type == mvccpb.DELETE && string(e.PrevKv.GetValue()) == "value" {
			deletes++
		}
	}
	left := t.get(k, "", clientv3.WithPrefix()).Count
	if deletes != leased || left != 2 || t.stored("due/") != 1 || time.Since(began) < 2*time.Second {
		t.Errorf("after %v: %d deletes, %d objects and %d deadlines", time.Since(began), deletes, left, t.stored("due/"))
	}
}

func testCompactionInPieces(t test) {
	const writers, updates = 20, 60
	k := t.serve(roomy)
	var all sync.WaitGroup
	for i := range writers {
		all.Go(func() {
			for at, n := int64(0), 0; n <= updates; n++ {
				at = t.change(k, at, clientv3.OpPut(fmt.Sprint(i), ""))
			}
		})
	}
	all.Wait()
	changes := t.db.Watch(t.ctx, client.Prefix([]byte(t.Name()+"/past/")), client.Now)
	_, err := k.Compact(t.ctx, t.get(k, "0").Header.Revision)
	t.must(err)
	if left := t.stored("past/"); left > 0 {
		t.Fatalf("%d past records are left", left)
	}
	for change, err := range changes {
		t.must(err)
		if len(change.Events) > writers*updates/2 {
			t.Errorf("one transaction deleted %d keys", len(change.Events))
		}
		break
	}
}

// The API server serves a list from its cache once a watch has reported the revision of a read.
func testProgressBesideANeighbour(t test) {
	k := t.serve(roomy)
	watch := k.Watch(t.ctx, "a", clientv3.WithProgressNotify(), clientv3.WithCreatedNotify())
	<-watch
	for range 5 {
		position, err := t.db.Put(t.ctx, []byte("neighbour"), nil)
		t.must(err)
		read := t.get(k, "a").Header.Revision
		if read < int64(position) {
			t.Fatalf("a read at %d follows a write at %d", read, position)
		}
		for reported := int64(0); reported < read; {
			t.must(k.RequestProgress(t.ctx))
			select {
			case answer := <-watch:
				t.must(answer.Err())
				reported = answer.Header.Revision
			case <-time.After(100 * time.Millisecond): // as the API server asks again
			}
		}
	}
}

func testRefusals(t test) {
	k := t.serve(cramped)
	t.change(k, 0, clientv3.OpPut("large", strings.Repeat("x", cramped/2)))
	other := t.serve(roomy)
	_, err := t.db.Put(t.ctx, []byte(t.Name()+"/past/mine"), nil)
	t.must(err)
	for cause, op := range map[string]clientv3.Op{
		"request is too large": clientv3.OpPut("a", strings.Repeat("x", 3<<19+1)),
		"the limit is 4096":    clientv3.OpPut(strings.Repeat("x", 4097), ""),
		"lease not found":      clientv3.OpPut("a", "", clientv3.WithLease(-1)),
		"future revision":      clientv3.OpGet("a", clientv3.WithRev(1<<60)),
		"--memory":             clientv3.OpGet("l", clientv3.WithPrefix()),
	} {
		if _, err := k.Do(t.ctx, op); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %q in it", err, cause)
		}
	}
	if _, err := other.Compact(t.ctx, t.get(other, "a").Header.Revision); !strings.Contains(fmt.Sprint(err), "not written by sgt-kine") {
		t.Errorf("compacting another program's key: got %v", err)
	}
}

func TestAWatchBeyondTheHistoryIsToldToListAgain(tt *testing.T) {
	tt.Parallel()
	t := newTest(tt, rig.Dial(tt, rig.StartSGT(tt, "--watch-history", "1MiB")))
	k := t.serve(cramped)
	first := t.change(k, 0, clientv3.OpPut("a", ""))
	for at, i := first, 0; i < 20; i++ {
		at = t.change(k, at, clientv3.OpPut("a", strings.Repeat("x", 200_000)))
	}
	answer := <-k.Watch(t.ctx, "a", clientv3.WithRev(first))
	t.isCompacted("the watch", answer.Err())
}

func TestARestoreEndsThePast(tt *testing.T) {
	tt.Parallel()
	source, target, backup := rig.StartSGT(tt), rig.StartSGT(tt), filepath.Join(tt.TempDir(), "backup")
	t := newTest(tt, rig.Dial(tt, source))
	k := t.serve(roomy)
	created := t.change(k, 0, clientv3.OpPut("a", "old"))
	t.change(k, created, clientv3.OpPut("a", "new"))
	t.db = rig.Dial(tt, target)
	t.must(rig.Command(t, "backup", "--addr", source, backup).Run())
	t.must(rig.Command(t, "restore", "--addr", target, backup).Run())
	k = t.serve(roomy)
	_, err := k.Get(t.ctx, "a", clientv3.WithRev(created))
	t.isCompacted("a read from before", err)
	kv := t.get(k, "a").Kvs[0]
	if string(kv.Value) != "new" || t.change(k, kv.ModRevision, clientv3.OpPut("a", "newer")) == 0 {
		t.Errorf("cannot update %s", describe(kv))
	}
}
