package tenants_test

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/rights"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
)

// Whoever adds a call, an operation or a field to the protocol must say here what it means
// for a tenant. For one that names keys, package rights must then check it.

// calls says which are open to tenants.
var calls = map[string]bool{
	"Coordinator/Session": true, "Storage/Read": true, "Node/Status": true,

	"Coordinator/Follow": false, "Storage/Copy": false, "Storage/Compact": false, "Node/SetFaults": false,
	"Membership/Join": false, "Membership/Change": false, "Membership/AcceptLoss": false, "Membership/Skip": false,
}

type meaning int

const (
	harmless meaning = iota // it names no key, and reaches nothing that is another's
	parts                   // a message, whose fields have their own meanings
	keysRead
	spanRead
	recordsWritten
	testedApart
)

var meanings = map[meaning]string{
	harmless: `Requests.settled Requests.rest Hello.generation Hello.snapshots
		Request.id Request.txn Request.begin Request.age_ms Request.reverse Request.ticket Request.resent Request.since Request.label
		Request.retries Request.look_back Request.want_values Request.modes Request.want_ttls Request.left_ms Request.and_commit
		Request.page_keys Request.only_page Request.keys_only ReadSet.epoch ReadSet.seq ReadSet.stable Turn.age Turn.run_ms
		Fetch.id Fetch.at Fetch.need Fetch.latest Fetch.reverse Fetch.slots Fetch.limit Fetch.page_bytes Fetch.value_bytes Fetch.seqs Fetch.keys_only
		Greeting.cluster Greeting.to Greeting.refusal Greeting.leader Greeting.frames Greeting.level Greeting.shares Greeting.revoked
		Greeting.relay_to`,
	parts:          `Requests.hello Requests.requests Request.start Request.history Request.bases_at Request.turn Fetches.fetches`,
	keysRead:       `Request.keys ReadSet.keys Fetch.keys`,
	spanRead:       `Request.span ReadSet.span Fetch.span`,
	recordsWritten: `Request.writes Request.bases`,
	// In this package, and for what is cut down and not denied, in the sequencer and in rights.
	testedApart: `Hello.client Request.op Request.freeze Turn.reads Turn.spans Turn.writes Turn.grows
		StatusRequest.conflicts StatusRequest.ttl_keys Greeting.channel Greeting.name Greeting.on_behalf_of`,
}

func meaningOf(t *testing.T, field protoreflect.FieldDescriptor) meaning {
	name := string(field.Parent().Name() + "." + field.Name())
	for m, names := range meanings {
		if slices.Contains(strings.Fields(names), name) {
			return m
		}
	}
	t.Errorf("the field %s has no rule for tenants", name)
	return harmless
}

// trespasses returns messages like empty, each with another's key in one field, by the path to that.
func trespasses(t *testing.T, empty protoreflect.Message) map[string]protoreflect.Message {
	found := map[string]protoreflect.Message{}
	fields := empty.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		add := func(path string, value protoreflect.Value) {
			m := empty.New()
			if field.IsList() {
				m.Mutable(field).List().Append(value)
			} else {
				m.Set(field, value)
			}
			found[string(field.Name())+path] = m
		}
		switch meaningOf(t, field) {
		case keysRead:
			add("", protoreflect.ValueOfBytes([]byte(secretKey)))
		case recordsWritten:
			add("", protoreflect.ValueOfBytes(wire.AppendRecord(nil, wire.Record{Key: []byte(secretKey)})))
			add(", only readable", protoreflect.ValueOfBytes(wire.AppendRecord(nil, wire.Record{Key: []byte("prices/x")})))
		case spanRead:
			for name, span := range map[string]*wire.Span{
				"of all keys": {}, "without an end": {Start: []byte("zoo/")},
				"across":    {Start: []byte("shop/"), End: []byte("zoo0")},
				"backwards": {Start: []byte("zoo/"), End: []byte("shop/")},
			} {
				add(" "+name, protoreflect.ValueOfMessage(span.ProtoReflect()))
			}
		case parts:
			part := empty.NewField(field)
			if field.IsList() {
				part = part.List().NewElement()
			}
			for path, m := range trespasses(t, part.Message()) {
				add("."+path, protoreflect.ValueOfMessage(m))
			}
		}
	}
	return found
}

func (c *cluster) connect(as *tls.Config) *link.Client {
	conn, err := (&link.Endpoint{TLS: as}).Connect(c.t.Context(), c.Leader().Member.Addr, "")
	must(c.t, err)
	c.t.Cleanup(conn.Close)
	return conn
}

// session sends what it is given, as the Go client would not.
type session struct {
	t      *testing.T
	stream rpc.Coordinator_SessionClient
	lastID uint64
}

func (c *cluster) greet(as *tls.Config, hello *wire.Hello) *session {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute) // some requests get no reply unless they are denied
	c.t.Cleanup(cancel)
	stream, err := rpc.NewCoordinatorClient(c.connect(as)).Session(ctx)
	must(c.t, err)
	must(c.t, stream.Send(&wire.Requests{Hello: hello}))
	if welcome, err := stream.Recv(); err != nil || welcome.Epoch == 0 {
		c.t.Fatalf("the welcome is %v, %v", welcome, err)
	}
	return &session{t: c.t, stream: stream}
}

func (s *session) ask(r *wire.Request) *wire.Reply {
	s.t.Helper()
	s.lastID++
	r.Id = s.lastID
	must(s.t, s.stream.Send(&wire.Requests{Requests: []*wire.Request{r}}))
	for {
		batch, err := s.stream.Recv()
		must(s.t, err)
		if len(batch.Replies) > 0 {
			return batch.Replies[0]
		}
	}
}

// bothWays gives a tenant's certificate, and a node's on behalf of that tenant.
func (c *cluster) bothWays() []*tls.Config {
	r, err := rights.Of(c.shop.Certificates[0].Leaf)
	must(c.t, err)
	return []*tls.Config{c.shop, link.OnBehalfOf(c.own, r)}
}

func TestEveryCallHasARule(t *testing.T) {
	c := start(t, 1)
	for _, as := range c.bothWays() {
		conn := c.connect(as)
		for _, service := range []grpc.ServiceDesc{rpc.Coordinator_ServiceDesc, rpc.Storage_ServiceDesc, rpc.Node_ServiceDesc, rpc.Membership_ServiceDesc} {
			var methods []string
			for _, m := range service.Methods {
				methods = append(methods, service.ServiceName+"/"+m.MethodName)
			}
			for _, s := range service.Streams {
				methods = append(methods, service.ServiceName+"/"+s.StreamName)
			}
			for _, method := range methods {
				open, known := calls[strings.TrimPrefix(method, "sgt.")]
				stream, err := conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/"+method)
				must(t, err)
				_ = stream.SendMsg(new(wire.CompactRequest)) // empty, so it passes for any type; RecvMsg has the cause
				_ = stream.CloseSend()
				if err := stream.RecvMsg(new(wire.CompactRequest)); !known || open == (status.Code(err) == codes.PermissionDenied) {
					t.Errorf("%s gave %v; it has a rule: %v", method, err, known)
				}
			}
		}
		for _, channel := range []link.Channel{link.Raft, link.RaftPieces, link.Term, link.Sessions} {
			_, err := (&link.Endpoint{TLS: as}).Dial(t.Context(), channel, c.Peers[0], "")
			if err == nil || !strings.Contains(err.Error(), "the role node") {
				t.Errorf("channel %d gave %v", channel, err)
			}
		}
	}
	for what, posing := range map[string]*link.Endpoint{
		"a node":         {TLS: c.shop, Name: "n9"},
		"another tenant": {TLS: link.OnBehalfOf(c.shop, rights.Rights{Tenant: "vault", Read: keys("")})},
	} {
		if _, err := posing.Dial(t.Context(), link.RPC, c.Peers[0], ""); err == nil || !strings.Contains(err.Error(), "node") {
			t.Errorf("posing as %s gave %v", what, err)
		}
	}
}

func TestEveryFieldOfEveryRequestHasARule(t *testing.T) {
	c := start(t, 1)
	trespasses(t, new(wire.Greeting).ProtoReflect())
	trespasses(t, new(wire.StatusRequest).ProtoReflect())
	for _, as := range c.bothWays() {
		s := c.greet(as, &wire.Hello{Client: rand.Uint64()})
		for path, m := range trespasses(t, new(wire.Requests).ProtoReflect()) {
			for op := range wire.Op_name {
				r := m.Interface().(*wire.Requests).Requests[0]
				r.Op, r.Txn, r.Begin = wire.Op(op), 1, true
				if reply := s.ask(r); reply.Code != wire.Code_CODE_DENIED || reply.Fresh != nil {
					t.Errorf("%v with %s gave %v", r.Op, path, reply)
				}
			}
		}
		for _, op := range []wire.Op{wire.Op_OP_SCAN, wire.Op_OP_SNAPSHOT, wire.Op_OP_TTLS, wire.Op_OP_UNSPECIFIED, 999} {
			if reply := s.ask(&wire.Request{Op: op, Txn: 1, Begin: true}); reply.Code != wire.Code_CODE_DENIED {
				t.Errorf("%v without a span gave %v", op, reply)
			}
		}

		reads, err := rpc.NewStorageClient(c.connect(as)).Read(t.Context())
		must(t, err)
		for path, m := range trespasses(t, new(wire.Fetches).ProtoReflect()) {
			batch := m.Interface().(*wire.Fetches)
			f := batch.Fetches[0]
			f.Latest, f.At, f.Limit, f.Slots = f.Span == nil, c.Leader().Coordinator.Position, 10, wire.AllSlots().Bytes()
			must(t, reads.Send(batch))
			var answer *wire.Results
			for len(answer.GetResults()) == 0 {
				answer, err = reads.Recv()
				must(t, err)
			}
			if result := answer.Results[0]; result.Miss != wire.Miss_MISS_DENIED || result.Records != nil || result.Denial == "" {
				t.Errorf("a fetch with %s gave %v", path, result)
			}
		}
	}
}

// The leader reads ahead of a scan, and keeps in one cache what all have read.
func TestAnAllowedScanTellsNothingOfTheKeysBesideIt(t *testing.T) {
	c := start(t, 1)
	db, s := c.Dial(), c.greet(c.shop, &wire.Hello{Client: 1})
	for _, key := range []string{"shop.vault", "shop/a", "shop/m", "shop/z", "shop0vault"} {
		put(t, db, key, "1")
	}
	answered := 0
	for round := range 3 {
		for _, bounds := range [][2]string{{"shop/", "shop/n"}, {"shop/n", "shop0"}, {"shop/", "shop0"}} {
			for variant := range 8 {
				reply := s.ask(&wire.Request{
					Op: wire.Op_OP_SCAN, Txn: 1, Begin: true, Span: &wire.Span{Start: []byte(bounds[0]), End: []byte(bounds[1])},
					PageKeys: 4, Reverse: variant&1 != 0, KeysOnly: variant&2 != 0, OnlyPage: variant&4 != 0,
				})
				if reply.Code != wire.Code_CODE_OK || strings.Contains(reply.String(), "vault") {
					t.Errorf("round %d, from %s to %s: %v", round, bounds[0], bounds[1], reply)
				}
				answered += len(reply.Fresh)
			}
		}
		must(t, db.View(t.Context(), func(tx *client.Tx) error { return scan(t.Context(), tx, client.Range{}) }))
	}
	if answered == 0 {
		t.Error("the leader answered no page")
	}
}

func TestEveryOperationHasARule(t *testing.T) {
	shop := rights.Rights{Tenant: "shop", Read: keys("shop/")}
	for op, name := range wire.Op_name {
		err := shop.CheckRequest(&wire.Request{Op: wire.Op(op), Span: &wire.Span{Start: []byte("shop/"), End: []byte("shop0")}})
		if (err == nil) != (op != 0) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestAnotherClientsIDReachesNothingOfThatClient(t *testing.T) {
	c := start(t, 3)
	const id = 7
	commit := func(key string) *wire.Request {
		return &wire.Request{Op: wire.Op_OP_COMMIT, Txn: 2, Begin: true, Ticket: 1, Writes: wire.AppendRecord(nil, wire.Record{Key: []byte(key)})}
	}
	resent := func(key string) *wire.Request {
		r := commit(key)
		r.Resent = true
		return r
	}
	var positions []uint64
	victims := []*tls.Config{c.vault, c.own}
	for _, as := range victims {
		s := c.greet(as, &wire.Hello{Client: id, Generation: 1})
		s.ask(&wire.Request{Op: wire.Op_OP_SNAPSHOT, Txn: 1, Span: &wire.Span{Start: []byte("vault/"), End: []byte("vault0")}})
		positions = append(positions, s.ask(commit("vault/x")).Seq)

		c.greet(c.shop, &wire.Hello{Client: id, Generation: 100 + uint64(len(positions))}).ask(&wire.Request{Op: wire.Op_OP_RELEASE_ALL})
		if reply := s.ask(&wire.Request{Op: wire.Op_OP_READ, Txn: 3, Begin: true, Keys: keys(secretKey)}); reply.Code != wire.Code_CODE_OK {
			t.Fatalf("its session gave %v", reply)
		}
	}

	c.Stop(c.Leader().Member.Name)
	shop := c.greet(c.shop, &wire.Hello{Client: id, Generation: 200})
	shop.ask(&wire.Request{Op: wire.Op_OP_RELEASE_ALL})
	if reply := shop.ask(resent("shop/x")); reply.Seq <= slices.Max(positions) {
		t.Errorf("another's ticket gave %v", reply)
	}
	if open := c.Leader().Coordinator.Snapshots; open != 2 {
		t.Errorf("%d snapshots are left", open)
	}
	for i, as := range victims {
		if reply := c.greet(as, &wire.Hello{Client: id, Generation: 2}).ask(resent("vault/x")); reply.Seq != positions[i] {
			t.Errorf("its own ticket gave %v, want position %d", reply, positions[i])
		}
	}
}
