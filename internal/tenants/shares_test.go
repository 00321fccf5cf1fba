package tenants_test

import (
	"cmp"
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/internal/wire/rpc"
	"github.com/sgtdb/sgt/node"
)

// tiny gives a node its smallest limits: 256 connections, and 10,000 outcomes over HTTP.
func tiny(cfg *node.Config) { cfg.Memory = 32 << 20 }

func TestMoreStreamsOnAConnectionGetATenantNoMoreSessions(t *testing.T) {
	c := start(t, 1, tiny)
	sessions := uint64(0)
	for range 3 {
		conn := rpc.NewCoordinatorClient(c.connect(c.shop))
		for range 60 {
			stream, err := conn.Session(t.Context())
			must(t, err)
			_ = stream.Send(&wire.Requests{Hello: &wire.Hello{Client: sessions + 1}}) // Recv has the cause
			_, err = stream.Recv()
			if status.Code(err) == codes.ResourceExhausted && sessions > 120 && sessions <= 128 {
				put(t, c.dial(c.vault), secretKey, "still served")
				return
			}
			must(t, err)
			sessions++
		}
	}
	t.Errorf("it has %d sessions on a node that takes 256 connections", sessions)
}

func TestAWatchThatCannotBeAnsweredIsNotKept(t *testing.T) {
	c := start(t, 1)
	s := c.greet(c.shop, &wire.Hello{Client: 1})
	must(t, s.stream.Send(&wire.Requests{Requests: []*wire.Request{{Op: wire.Op_OP_WATCH, Txn: 1}, {Op: wire.Op_OP_RELEASE_ALL, Id: 1}}}))
	for batch, err := s.stream.Recv(); err == nil; batch, err = s.stream.Recv() {
		if len(batch.Replies) > 0 {
			t.Fatal("the session goes on, with a watcher that has no room")
		}
	}
}

func TestWatchesWithoutRoomAreAnsweredAFewAtATime(t *testing.T) {
	c := start(t, 1)
	s := c.greet(c.shop, &wire.Hello{Client: 1})
	const watches = 2000
	batch := new(wire.Requests)
	for id := range uint64(watches) {
		batch.Requests = append(batch.Requests, &wire.Request{Op: wire.Op_OP_WATCH, Id: id + 1, Txn: id})
	}
	must(t, s.stream.Send(batch))
	for answered := 0; answered < watches; {
		replies, err := s.stream.Recv()
		must(t, err)
		if len(replies.Replies) > 100 {
			t.Fatalf("the leader has held %d at once", len(replies.Replies))
		}
		answered += len(replies.Replies)
	}
}

// caller returns a function that sends requests without bodies over one connection.
func (c *cluster) caller(as *tls.Config) func(method, path string) string {
	transport, addr := &http.Transport{TLSClientConfig: as}, c.Leader().Member.Http
	c.t.Cleanup(transport.CloseIdleConnections)
	return func(method, path string) string {
		r, err := http.NewRequestWithContext(c.t.Context(), method, "https://"+addr+path, nil)
		must(c.t, err)
		response, err := transport.RoundTrip(r)
		must(c.t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		must(c.t, err)
		return string(text)
	}
}

func TestATenantCannotPushOutTheOutcomesOfAnothersHTTPTransactions(t *testing.T) {
	c := start(t, 1, tiny)
	path, writes := "/v1/txn/"+c.open(c.vault, "/v1/txn")+"/commit", `{"put":{"vault/x":"1"}}`
	code, first := c.request(c.vault, http.MethodPost, path, writes)
	if code != http.StatusOK {
		t.Fatal(first)
	}
	shop, oldest := c.caller(c.shop), ""
	for range 10_001 {
		id := strings.Split(shop(http.MethodPost, "/v1/txn"), `"`)[3]
		shop(http.MethodDelete, "/v1/txn/"+id)
		oldest = cmp.Or(oldest, id)
	}
	if _, again := c.request(c.vault, http.MethodPost, path, writes); again != first {
		t.Errorf("the commit gave %s, and when it was sent again %s", first, again)
	}
	if answer := shop(http.MethodDelete, "/v1/txn/"+oldest); !strings.Contains(answer, "does not know") {
		t.Errorf("the tenant's own oldest outcome is kept: %s", answer)
	}
}
