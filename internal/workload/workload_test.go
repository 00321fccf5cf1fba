package workload

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// memory is a Store in which each attempt takes a millisecond, and every
// transaction's first attempts abort.
type memory struct {
	aborts int
	mu     sync.Mutex
	data   map[string][]byte
}

func (m *memory) Commit(ctx context.Context, txn Txn) (int, error) {
	select {
	case <-time.After(time.Duration(m.aborts+1) * time.Millisecond):
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var values [][]byte
	for _, key := range txn.Reads {
		values = append(values, m.data[string(key)])
	}
	var writes []Pair
	for range m.aborts + 1 {
		var err error
		if writes, err = txn.Decide(values); err != nil {
			return 0, err
		}
	}
	for _, key := range txn.Increments {
		n, _ := strconv.Atoi(string(m.data[string(key)]))
		writes = append(writes, Pair{Key: key, Value: []byte(strconv.Itoa(n + 1))})
	}
	for _, w := range writes {
		m.data[string(w.Key)] = slices.Clone(w.Value)
	}
	return m.aborts, nil
}

func loaded(t *testing.T, name string, keys, aborts int) (*Workload, *memory) {
	t.Helper()
	w, err := New(name, keys)
	if err != nil {
		t.Fatal(err)
	}
	store := &memory{aborts: aborts, data: map[string][]byte{}}
	if err := w.Load(t.Context(), store, time.Minute, func(int) {}); err != nil || len(store.data) != w.Keys() && name != "put" {
		t.Fatalf("loaded %d of %d keys: %v", len(store.data), w.Keys(), err)
	}
	return w, store
}

func TestTransactionsHaveTheirShape(t *testing.T) {
	type shape struct{ reads, rewrites, blind, inserts int }
	for name, want := range map[string]map[shape]float64{
		"bank":    {{reads: 2, rewrites: 2}: 1},
		"read":    {{reads: 4}: 1},
		"counter": {{reads: 1, rewrites: 1}: 1},
		"orders":  {{reads: 4, inserts: 1}: 0.9, {reads: 1, rewrites: 1}: 0.1},
		"mixed":   {{reads: 8, blind: 2}: 0.89, {reads: 8, rewrites: 1, blind: 1}: 0.11}, // by chance, on a hot key
	} {
		w, store := loaded(t, name, 0, 0)
		const draws = 5000
		got, worker := map[shape]float64{}, w.data.source(0, 1)
		for range draws {
			txn, _ := worker.next()
			read, values := map[string]bool{}, [][]byte{}
			for _, key := range txn.Reads {
				read[string(key)], values = true, append(values, store.data[string(key)])
			}
			writes, err := txn.Decide(values)
			if err != nil {
				t.Fatal(err)
			}
			s := shape{reads: len(read)}
			for _, write := range writes {
				switch key := string(write.Key); {
				case len(write.Value) != 8 || !strings.HasPrefix(key, Prefix+name+"/"):
					t.Fatalf("%s writes %q to %q", name, write.Value, key)
				case read[key]:
					s.rewrites++
				case store.data[key] != nil:
					s.blind++
				default:
					s.inserts++
					store.data[key] = write.Value
				}
			}
			got[s] += 1.0 / draws
		}
		for s, share := range want {
			if math.Abs(got[s]-share) > 0.03 {
				t.Errorf("%s: got %v, want %v", name, got, want)
			}
		}
	}
}

func TestRunMeasures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, store := loaded(t, "bank", 10, 3)
		run := w.Start(t.Context(), store, 5)
		var seen []uint64
		run.Watch(nil, 998*time.Millisecond, 401*time.Millisecond, func(r Result) { seen = append(seen, r.Commits) })
		if !slices.Equal(seen, []uint64{500, 1000, 1245}) {
			t.Errorf("saw %v commits on the way", seen)
		}
		got, err := run.Stop(time.Second) // in the middle of each client's 250th transaction
		if err != nil || got.Count != (Count{1250, 3750}) || got.Kinds["transfer"] != got.Count ||
			got.TxnPerSecond != round(1245/0.998) || got.AbortedPercent != 75 || got.LongestPauseMs != 4 || math.Abs(got.P99Ms-4) > 0.02 {
			t.Errorf("got %+v, %v", got, err)
		}
		if audit, err := w.Audit(t.Context(), store, time.Second); err != nil || *audit != (Audit{10_000, 10_000, true}) {
			t.Errorf("got %+v, %v", audit, err)
		}
	})
}

func TestAStragglerCountsInAllButTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, quick := loaded(t, "read", 10, 299)
		_, slow := loaded(t, "read", 10, 4999)
		run := w.StartOver(t.Context(), []Store{quick, slow}, 2)
		time.Sleep(time.Second) // the quick client has 3 commits, the slow one none
		got, err := run.Stop(time.Minute)
		if err != nil || got.Seconds != 1 || got.TxnPerSecond != 3 || got.Commits != 5 || math.Abs(got.P99Ms-5000) > 50 {
			t.Errorf("got %+v, %v", got, err)
		}
		if got.SlowestMs != 5000 || got.MaxAttempts != 5000 {
			t.Errorf("the slowest took %v ms and %d attempts", got.SlowestMs, got.MaxAttempts)
		}
	})
}

func TestStopGivesUpOnAStuckStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, store := loaded(t, "read", 10, 0)
		store.aborts = 5000
		run := w.Start(t.Context(), store, 2)
		synctest.Wait()
		if _, err := run.Stop(time.Second); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAuditFindsDamage(t *testing.T) {
	for name, value := range map[string][]byte{"one too many": binary.BigEndian.AppendUint64(nil, initialValue+1), "missing": nil, "cut": {1}} {
		w, store := loaded(t, "bank", loadBatch+1, 1)
		store.data[string(w.data.(*table).appendKey(nil, loadBatch))] = value
		if _, err := w.Audit(t.Context(), store, time.Minute); !errors.Is(err, ErrCheckFailed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestPaddedValuesKeepTheirSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys, size = 2500, 1000 // two batches of an audit
		w, err := NewSized("bank", Size{Keys: keys, ValueBytes: size})
		store := &memory{data: map[string][]byte{}}
		if err = errors.Join(err, w.Load(t.Context(), store, time.Second, func(int) {})); err != nil {
			t.Fatal(err)
		}
		run := w.Start(t.Context(), store, 3)
		time.Sleep(20 * time.Millisecond)
		_, err = run.Stop(time.Second)
		if audit, auditErr := w.Audit(t.Context(), store, time.Second); err != nil || auditErr != nil || audit.Total != keys*initialValue {
			t.Errorf("got %+v, %v, %v", audit, err, auditErr)
		}
		for key, value := range store.data {
			if len(value) != size {
				t.Fatalf("%s holds %d bytes", key, len(value))
			}
		}
	})
}

func TestTheCounterHoldsEveryCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, store := loaded(t, "counter", 0, 1)
		var commits int64
		for range 2 { // the second program goes on from the first one's count
			w, _ = New("counter", 0)
			if err := w.Load(t.Context(), store, time.Second, func(int) {}); err != nil {
				t.Fatal(err)
			}
			run := w.Start(t.Context(), store, 3)
			time.Sleep(21 * time.Millisecond)
			got, err := run.Stop(time.Second)
			commits += int64(got.Commits)
			if audit, auditErr := w.Audit(t.Context(), store, time.Second); err != nil || auditErr != nil || commits == 0 || audit.Total != commits {
				t.Fatalf("%d commits, %v: got %+v, %v", commits, err, audit, auditErr)
			}
		}
		store.data[string(w.data.(*table).appendKey(nil, 0))] = binary.BigEndian.AppendUint64(nil, uint64(commits-1))
		if _, err := w.Audit(t.Context(), store, time.Second); !errors.Is(err, ErrCheckFailed) {
			t.Errorf("after a lost update: got %v", err)
		}
	})
}

func TestTheAddingCounterIsAuditedExactly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, err := NewAdding("Counter", Size{})
		store := &memory{data: map[string][]byte{}}
		if err = errors.Join(err, w.Load(t.Context(), store, time.Second, func(int) {})); err != nil {
			t.Fatal(err)
		}
		txn, _ := w.data.source(0, 1).next()
		if len(txn.Reads) != 0 || len(txn.Increments) != 1 || txn.ReadOnly {
			t.Fatalf("its transaction is %+v", txn)
		}
		run := w.Start(t.Context(), store, 3)
		time.Sleep(20 * time.Millisecond)
		got, err := run.Stop(time.Second)
		if audit, auditErr := w.Audit(t.Context(), store, time.Second); err != nil || auditErr != nil || got.Commits == 0 || audit.Total != int64(got.Commits) {
			t.Fatalf("%d commits, %v: got %+v, %v", got.Commits, err, audit, auditErr)
		}
		for _, wrong := range []string{strconv.FormatUint(got.Commits-1, 10), strconv.FormatUint(got.Commits+1, 10), "many"} {
			store.data[string(txn.Increments[0])] = []byte(wrong)
			if _, err := w.Audit(t.Context(), store, time.Second); !errors.Is(err, ErrCheckFailed) {
				t.Errorf("for a count of %s: got %v", wrong, err)
			}
		}
	})
}

func TestWorkerDoesNotAllocate(t *testing.T) {
	for _, s := range specs {
		name := s.name
		w, _ := loaded(t, name, 100, 0)
		worker, values := w.data.source(0, 1), slices.Repeat([][]byte{make([]byte, 8)}, 8)
		if allocs := testing.AllocsPerRun(1000, func() {
			txn, _ := worker.next()
			if _, err := txn.Decide(values[:len(txn.Reads)]); err != nil {
				t.Fatal(err)
			}
		}); allocs > 0 {
			t.Errorf("%s: %v allocations a transaction", name, allocs)
		}
	}
}

func TestZipf(t *testing.T) {
	const draws = 400_000
	z, r, counts := newZipf(100, 0.9), rand.New(rand.NewPCG(1, 2)), make([]float64, 100)
	for range draws {
		counts[z.draw(r)]++
	}
	for _, rank := range []int{2, 10, 100} {
		if got, want := counts[0]/counts[rank-1], math.Pow(float64(rank), 0.9); math.Abs(got/want-1) > 0.1 {
			t.Errorf("the first key is drawn %.1f times as often as key %d, want %.1f", got, rank, want)
		}
	}
}

func TestQuantiles(t *testing.T) {
	var h histogram
	if got := h.quantile(0.5); got != 0 {
		t.Errorf("the median of nothing is %v", got)
	}
	r, all := rand.New(rand.NewPCG(1, 2)), []time.Duration{0, math.MaxInt64}
	for len(all) < 1024 {
		all = append(all, time.Duration(r.Int64()>>r.IntN(63)))
	}
	for _, d := range all {
		h.add(d)
	}
	slices.Sort(all)
	for i, want := range all {
		if got := h.quantile(float64(i+1) / 1024); (got - want).Abs() > want/250 {
			t.Fatalf("sample %d: got %v, want %v", i, got, want)
		}
	}
}
