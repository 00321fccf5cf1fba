package tenants_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/wire"
)

// These requests keep to the rights, but come in forms and orders that the Go client avoids.

// askAll sends requests in one batch, and returns the replies in their order.
func (s *session) askAll(requests ...*wire.Request) []*wire.Reply {
	s.t.Helper()
	first, replies, due := s.lastID+1, make([]*wire.Reply, len(requests)), 0
	for _, r := range requests {
		s.lastID++
		r.Id = s.lastID
		if r.Op != wire.Op_OP_ROLLBACK && r.Op != wire.Op_OP_RESUME && r.Op != wire.Op_OP_RELEASE {
			due++
		}
	}
	must(s.t, s.stream.Send(&wire.Requests{Requests: requests}))
	for due > 0 {
		batch, err := s.stream.Recv()
		must(s.t, err)
		for _, reply := range batch.Replies {
			replies[reply.Id-first] = reply
			due--
		}
	}
	return replies
}

// awaitNoneOpen fails if the leader has lost track of a transaction, which would keep
// its window from ever being collected.
func (c *cluster) awaitNoneOpen() {
	c.t.Helper()
	c.Await(func(context.Context) error {
		if live := c.Leader().Coordinator.Leader.Live; live != 0 {
			return fmt.Errorf("the leader counts %d open transactions", live)
		}
		return nil
	})
}

func TestOnlyAFirstReadCommitsAtOnce(t *testing.T) {
	c := start(t, 1)
	s, db := c.greet(c.shop, &wire.Hello{Client: 1}), c.dial(c.shop)
	epoch := c.Leader().Coordinator.Leader.Epoch
	first := s.ask(&wire.Request{Op: wire.Op_OP_READ, Txn: 1, Begin: true, Keys: keys("shop/x")})
	put(t, db, "shop/x", "newer")
	reply := s.ask(&wire.Request{
		Op: wire.Op_OP_READ, Txn: 1, Begin: true, AndCommit: true, Keys: keys("shop/x"),
		Start:   &wire.ReadSet{Epoch: epoch, Seq: first.Seq, Stable: first.Stable},
		History: []*wire.ReadSet{{Epoch: epoch, Seq: first.Seq, Keys: keys("shop/x")}},
	})
	if reply.Code != wire.Code_CODE_CONFLICT {
		t.Errorf("a second read of an overwritten key gave %v", reply)
	}
	c.awaitNoneOpen()
}

func TestAViewsLastAttemptEndsWhateverTheNumberOfPrefixes(t *testing.T) {
	c := start(t, 1)
	many := keys("shop/")
	for i := range 1000 {
		many = append(many, fmt.Appendf(nil, "p%d/", i))
	}
	db := c.dial(c.issue(certs.Request{Role: link.TenantRole, Name: "many", Write: many}))
	tx := db.BeginView()
	lose(t, tx, db, "shop/x")
	tx = tx.Retry()
	_, err := tx.GetMany(t.Context(), []byte(secretKey))
	wantDenied(t, "the second attempt", err, secretKey)
	tx = tx.Retry()
	must(t, scan(t.Context(), tx, client.Prefix([]byte("shop/"))))
	must(t, tx.Commit(t.Context()))
	c.awaitNoneOpen()
}

const jumbledTxns = 12

// jumbler makes requests whose fields are allowed one by one, and make no sense together.
type jumbler struct {
	*rand.Rand
	epoch, position, ticket uint64
}

func (j *jumbler) oneIn(n int) bool { return j.IntN(n) == 0 }

func (j *jumbler) key() []byte { return fmt.Append(nil, "shop/", j.IntN(3)) }

func (j *jumbler) span() *wire.Span {
	bounds := [][]byte{[]byte("shop/"), j.key(), j.key(), []byte("shop/z")}
	return &wire.Span{Start: bounds[j.IntN(2)], End: bounds[2+j.IntN(2)]}
}

func (j *jumbler) readSet() *wire.ReadSet {
	at := j.position - min(j.position, j.Uint64N(8))
	read := &wire.ReadSet{Epoch: j.epoch, Seq: at, Stable: at, Keys: [][]byte{j.key()}}
	if j.oneIn(3) {
		read.Span = j.span()
	}
	return read
}

func (j *jumbler) request() *wire.Request {
	ops := []wire.Op{
		wire.Op_OP_READ, wire.Op_OP_READ, wire.Op_OP_READ, wire.Op_OP_SCAN, wire.Op_OP_SCAN, wire.Op_OP_COMMIT, wire.Op_OP_COMMIT,
		wire.Op_OP_RESUME, wire.Op_OP_ROLLBACK, wire.Op_OP_SNAPSHOT, wire.Op_OP_TTLS, wire.Op_OP_RELEASE,
	}
	j.ticket++
	r := &wire.Request{
		Op: ops[j.IntN(len(ops))], Txn: j.Uint64N(jumbledTxns), Keys: [][]byte{j.key()}, Span: j.span(), Ticket: j.ticket, PageKeys: j.Uint32N(3),
		Begin: j.oneIn(2), Reverse: j.oneIn(2), Resent: j.oneIn(8), LookBack: j.oneIn(4), Freeze: j.oneIn(4), AndCommit: j.oneIn(3),
		WantValues: j.oneIn(2), WantTtls: j.oneIn(2), KeysOnly: j.oneIn(3), OnlyPage: j.oneIn(3),
	}
	if j.oneIn(3) {
		r.Start = j.readSet()
	}
	if r.Start != nil || j.oneIn(8) {
		r.History = []*wire.ReadSet{cmp.Or(r.Start, j.readSet())}
	}
	if !j.oneIn(4) {
		r.Writes = wire.AppendRecord(nil, wire.Record{Key: j.key(), Value: []byte("1"), Deleted: j.oneIn(4)})
	}
	return r
}

func TestJumbledRequestsLeaveTheLeaderWhole(t *testing.T) {
	c := start(t, 1)
	s := c.greet(c.shop, &wire.Hello{Client: 1})
	j := &jumbler{Rand: rand.New(rand.NewPCG(1, 2)), epoch: c.Leader().Coordinator.Leader.Epoch}
	for range 150 {
		batch := make([]*wire.Request, 1+j.IntN(32))
		for i := range batch {
			batch[i] = j.request()
		}
		for _, reply := range s.askAll(batch...) {
			j.position = max(j.position, reply.GetSeq())
		}
	}
	for txn := range uint64(jumbledTxns) {
		s.askAll(&wire.Request{Op: wire.Op_OP_ROLLBACK, Txn: txn})
	}
	c.awaitNoneOpen()
	put(t, c.dial(c.vault), secretKey, "still served")
}
