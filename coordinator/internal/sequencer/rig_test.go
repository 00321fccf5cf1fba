package sequencer

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state/statetest"
	"github.com/sgtdb/sgt/internal/wire"
)

// rig drives a sequencer and a state machine by hand, in place of Raft and time.
type rig struct {
	*testing.T
	*Sequencer
	limits Limits
	state  *statetest.Log

	clock  time.Time
	lastID uint64
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, limits: DefaultLimits(), state: statetest.NewLog(t), clock: time.Unix(1e9, 0)}
	all := wire.AllSlots().Bytes()
	r.state.Adopt(&wire.ShardMap{Replicas: 1, Nodes: []*wire.StorageNode{{Member: statetest.Member("s1"), Target: all, Ready: all}}}, 0)
	r.elect()
	return r
}

func nothing() {}

// elect starts an epoch on a node that got its state from a snapshot.
func (r *rig) elect() {
	r.state.Elect()
	cfg := Config{Limits: r.limits, Stats: NewStats(), State: r.state.Machine, WakeAppender: nothing, WakeConfirmer: nothing, WakeFetcher: nothing, WakeWorker: func(time.Duration) {}}
	r.Sequencer = New(cfg, r.state.View(), r.clock)
}

// replicate puts the next entry in the log, without telling the sequencer.
func (r *rig) replicate() {
	r.log.open()
	e := r.NextEntry()
	e.TimeMs, e.Floor, e.Horizon = r.clock.UnixMilli(), uint64(r.floor), uint64(r.horizon)
	if r.level.logged >= wire.LevelModes {
		e.ClockMs = r.clock.UnixMilli()
	}
	r.state.Append(e)
}

func (r *rig) vouch() { r.Confirmed(r.Unconfirmed()) }

// work does what the sequencer has asked to be woken for by now, and counts the pieces.
func (r *rig) work() (pieces int) {
	r.Helper()
	for ; !r.alarm.IsZero() && !r.alarm.After(r.now); pieces++ {
		r.Work()
	}
	if err := r.Invariants(); err != nil {
		r.Fatal(err)
	}
	return pieces
}

// settle confirms and appends until nothing waits.
func (r *rig) settle() {
	r.vouch()
	for r.work(); len(r.log.queue) > 0; r.work() {
		r.replicate()
		r.Route(r.state.View())
		r.Appended()
	}
}

func (r *rig) pass(d time.Duration) {
	r.clock = r.clock.Add(d)
	for range 3 { // collection lags
		r.Tick(r.clock)
		r.work()
	}
	r.log.open()
	r.settle()
}

func (r *rig) client(id uint64) *Session {
	r.lastID++
	return r.Connect(&wire.Hello{Client: id, Generation: r.lastID}, nil, nothing, nothing)
}

// ask sends a request, and returns a function that gives its reply or nil.
func (r *rig) ask(c *Session, request *wire.Request) func() *wire.Reply {
	r.lastID++
	request.Id = r.lastID
	batch := &wire.Requests{Requests: []*wire.Request{request}}
	r.Carry(batch)
	if r.Receive(c, batch, r.clock); len(batch.Requests) > 0 {
		r.Fatal("the request was not accepted")
	}
	return func() *wire.Reply {
		if i := slices.IndexFunc(c.outbox, func(reply *wire.Reply) bool { return reply.Id == request.Id }); i >= 0 {
			return c.outbox[i]
		}
		return nil
	}
}

func (r *rig) do(c *Session, request *wire.Request, want wire.Code) *wire.Reply {
	r.Helper()
	reply := r.ask(c, request)
	r.settle()
	if reply() == nil || reply().Code != want {
		r.Fatalf("got %v, want %v", reply(), want)
	}
	return reply()
}

func firstRead(txn uint64, key string) *wire.Request {
	return &wire.Request{Op: wire.Op_OP_READ, Txn: txn, Begin: true, Keys: [][]byte{[]byte(key)}}
}

func commit(txn uint64, keys ...string) *wire.Request {
	r := &wire.Request{Op: wire.Op_OP_COMMIT, Txn: txn, Ticket: txn}
	for _, key := range keys {
		r.Writes = wire.AppendRecord(r.Writes, wire.Record{Key: []byte(key), Value: fmt.Append(nil, txn)})
	}
	return r
}

func blind(txn uint64, keys ...string) *wire.Request {
	r := commit(txn, keys...)
	r.Begin = true
	return r
}

// read starts a transaction, and returns what a client would remember of it.
func (r *rig) read(c *Session, txn uint64, key string) *wire.ReadSet {
	reply := r.do(c, firstRead(txn, key), wire.Code_CODE_OK)
	return &wire.ReadSet{Epoch: r.epoch, Seq: reply.Seq, Stable: reply.Stable, Keys: [][]byte{[]byte(key)}}
}

func resumed(r *wire.Request, read *wire.ReadSet) *wire.Request {
	r.Start, r.History = read, []*wire.ReadSet{read}
	return r
}

func resent(r *wire.Request) *wire.Request {
	r.Resent = true
	return r
}
