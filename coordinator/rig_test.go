package coordinator

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/host"
	"github.com/sgtdb/sgt/internal/wire"
)

// rig drives a sequencer and a state machine by hand, in place of Raft and time.
type rig struct {
	*testing.T
	limits limits
	state  *state
	*sequencer
	replicas *replicas

	index, term, number uint64
	clock               time.Time
	lastID              uint64
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, limits: limitsOf(host.Coordinator{Replicas: 1}), state: newState(func(err error) { t.Error(err) }), clock: time.Unix(1e9, 0)}
	all := wire.AllSlots().Bytes()
	r.state.shards = &wire.ShardMap{Replicas: 1, Nodes: []*wire.StorageNode{{Member: member("s1"), Target: all, Ready: all}}}
	r.elect()
	return r
}

func member(name string) *wire.Member {
	return &wire.Member{Name: name, Id: name + "-id", Addr: name + ":1"}
}

func (r *rig) offer(e *wire.Entry) bool {
	data, err := encodeEntry(e)
	if err != nil {
		r.Fatal(err)
	}
	r.index++
	_, ok := r.state.Apply(&raft.Log{Index: r.index, Term: r.term, Data: data}).(applied)
	return ok
}

// elect starts an epoch on a node that got its state from a snapshot.
func (r *rig) elect() {
	var snapshot bytes.Buffer
	if err := r.state.writeTo(&snapshot); err != nil {
		r.Fatal(err)
	}
	r.state = newState(r.state.fail)
	if err := r.state.Restore(io.NopCloser(&snapshot)); err != nil {
		r.Fatal(err)
	}
	r.term, r.number = r.term+1, 0
	r.offer(new(wire.Entry))
	r.sequencer = newSequencer(r.state.view(), r.limits, r.state.outcome, newStats(), r.clock)
	r.replicas = newReplicas(r.state.view(), r.limits)
}

// replicate puts the next entry in the log, without telling the sequencer.
func (r *rig) replicate() {
	r.log.open()
	e := r.log.take()
	r.number++
	e.Epoch, e.Number, e.TimeMs, e.Floor, e.Horizon = r.epoch, r.number, r.clock.UnixMilli(), r.floor, r.horizon
	if !r.offer(e) {
		r.Fatalf("entry %v was dropped", e)
	}
}

// settle confirms and appends until nothing waits.
func (r *rig) settle() {
	r.vouch()
	for len(r.log.queue) > 0 {
		r.replicate()
		r.route(r.state.view())
		r.appended()
	}
}

func (r *rig) vouch() {
	requests := r.unconfirmed
	r.unconfirmed = nil
	r.confirmed(requests)
}

func (r *rig) pass(d time.Duration) {
	r.clock = r.clock.Add(d)
	for range 3 { // collection lags
		r.tick(r.clock)
	}
	r.log.open()
	r.settle()
}

func (r *rig) client(id uint64) *session {
	r.lastID++
	return r.connect(&wire.Hello{Client: id, Generation: r.lastID}, func() {})
}

// ask sends a request, and returns a function that gives its reply or nil.
func (r *rig) ask(c *session, request *wire.Request) func() *wire.Reply {
	r.lastID++
	request.Id = r.lastID
	r.receive(c, &wire.Requests{Requests: []*wire.Request{request}})
	return func() *wire.Reply {
		if i := slices.IndexFunc(c.outbox, func(reply *wire.Reply) bool { return reply.Id == request.Id }); i >= 0 {
			return c.outbox[i]
		}
		return nil
	}
}

func (r *rig) do(c *session, request *wire.Request, want wire.Code) *wire.Reply {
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
		r.Writes = wire.AppendRecord(r.Writes, wire.Record{Key: []byte(key), Value: []byte("v")})
	}
	return r
}

func blind(txn uint64, keys ...string) *wire.Request {
	r := commit(txn, keys...)
	r.Begin = true
	return r
}

// read starts a transaction, and returns what a client would remember of it.
func (r *rig) read(c *session, txn uint64, key string) *wire.ReadSet {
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
