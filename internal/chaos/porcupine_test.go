package chaos

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

// registers is the whole store, for Porcupine.
type registers [3]string

// transaction is one operation on them.
type transaction struct {
	reads, writes map[int]string
	unsure        bool // it may not have committed
}

var wholeStore = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, input, _ any) (bool, any) {
		store, txn := state.(registers), input.(transaction)
		for i, value := range txn.reads {
			if store[i] != value {
				return txn.unsure, store
			}
		}
		for i, value := range txn.writes {
			store[i] = value
		}
		return true, store
	},
}

// observer runs transactions, blind writes among them, on registers of its own.
type observer struct {
	prefix  string
	began   time.Time
	values  atomic.Int64
	mu      sync.Mutex
	history []porcupine.Operation
}

func (o *observer) transact(ctx context.Context, db *client.DB, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	txn, tx, call := transaction{reads: map[int]string{}, writes: map[int]string{}}, db.Begin(), time.Since(o.began)
	defer tx.Rollback()
	for _, i := range random.Perm(len(registers{}))[:2] {
		key, what := []byte(o.prefix+strconv.Itoa(i)), random.IntN(4)
		if what > 0 {
			values, err := tx.GetMany(ctx, key)
			if err != nil {
				return
			}
			txn.reads[i] = string(values[0])
		}
		if what < 2 {
			txn.writes[i] = strconv.FormatInt(o.values.Add(1), 10)
			if tx.Put(key, []byte(txn.writes[i])) != nil {
				return
			}
		}
		wake.Sleep(ctx, time.Duration(random.IntN(20))*time.Millisecond)
	}
	err, answer := tx.Commit(ctx), time.Since(o.began)
	if txn.unsure = errors.Is(err, client.ErrUnknownOutcome); txn.unsure {
		answer = math.MaxInt64
	} else if err != nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.history = append(o.history, porcupine.Operation{Input: txn, Call: int64(call), Return: int64(answer)})
}

// awaitMore returns once the history has grown by some dozens.
func (o *observer) awaitMore(r rig) {
	length := func() int {
		o.mu.Lock()
		defer o.mu.Unlock()
		return len(o.history)
	}
	if want := length() + 40; !poll(r.ctx, patience, func() bool { return length() >= want }) {
		r.t.Fatal("commits have stopped")
	}
}

func observe(r rig, fault string) []porcupine.Operation {
	s, o := r.whole(), &observer{prefix: fault, began: time.Now()}
	ctx, stop := context.WithCancel(r.ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	for i := range uint64(4) {
		db, random := r.dial(s.leader), rand.New(rand.NewPCG(1, i))
		wg.Go(func() {
			for ctx.Err() == nil {
				o.transact(ctx, db, random)
			}
		})
	}
	o.awaitMore(r)
	f := faultNamed(fault)
	s.Nodes = f.victims(s)
	must(r.t, f.strike(s, r.ctx))
	o.awaitMore(r)
	must(r.t, s.repair(r.ctx))
	o.awaitMore(r)
	stop()
	wg.Wait()
	return o.history
}

func TestPorcupineFindsHistoriesUnderFaultsLinearizable(t *testing.T) {
	r := startRig(t)
	for _, fault := range []string{"kill-leader", "partition-peers", "cut-answer", "wipe-storage"} {
		history := observe(r, fault)
		if verdict := porcupine.CheckOperationsTimeout(wholeStore, history, patience); verdict != porcupine.Ok {
			t.Errorf("%s: %s: %v", fault, verdict, history)
		}

		// The model can say no: here a last reader finds the store as it began.
		end := int64(time.Hour)
		history = append(history, porcupine.Operation{Input: transaction{reads: map[int]string{0: "", 1: "", 2: ""}}, Call: end, Return: end + 1})
		if verdict := porcupine.CheckOperationsTimeout(wholeStore, history, patience); verdict != porcupine.Illegal {
			t.Errorf("%s: with a stale read the verdict is %s", fault, verdict)
		}
	}
}
