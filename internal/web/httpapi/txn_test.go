package httpapi_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
)

// await repeats a request, with no body, until its answer has the status.
func (s server) await(c *inprocess.Cluster, request string, status int) (r reply) {
	c.Await(func(context.Context) error {
		if r = s.do(request, ""); r.status != status {
			return errors.New(request + ": " + r.body)
		}
		return nil
	})
	return r
}

func testResentCommit(s server) {
	commit := "POST " + s.begin() + "/commit"
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() { s.do(commit, `{"put":{"r/a":"1","r/b":"1"}}`).want(200) })
	}
	wg.Wait()
	s.do("PUT /v1/kv/r/a", "later").want(204)
	s.do(commit, `{"put": {"r/b": "1", "r/a": "1"}, "delete": []}`).want(200)
	s.do(commit, `{"put":{"r/a":"2","r/b":"1"}}`).fails(400, "other_commit", final, "has committed with other writes")
	s.do("GET /v1/kv/r/a", "").is("later")
	for _, request := range []string{"POST /v1/txn/0-1/commit", "DELETE /v1/txn/0-1"} {
		s.do(request, "").fails(404, "unknown_txn", final, "may have committed")
	}
}

func TestCommitOutlivesItsCaller(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	s := serve(t, c, httpapi.Config{Timeout: 300 * time.Millisecond})
	s.await(c, "POST /v1/txn", 200)
	txn := s.begin()
	c.Stop("c1")

	const writes = `{"put":{"k":"once"}}`
	c.Await(func(ctx context.Context) error { // until a caller that hung up has begun the commit
		impatient, hangUp := context.WithTimeout(ctx, 100*time.Millisecond)
		defer hangUp()
		_, _ = s.try(impatient, "POST "+txn+"/commit", writes)
		if r := s.do("POST "+txn+"/get", `{"keys":[]}`); r.status != 504 {
			return errors.New(r.body)
		}
		return nil
	})
	s.do("POST "+txn+"/commit", writes).fails(504, "unknown_outcome", final, "send this request again")
	s.do("DELETE "+txn, "").fails(504, "unknown_outcome", final, "send this request again")
	s.do("GET /v1/kv/k", "").fails(503, "unavailable", retryable, "no leader")

	c.StartNode("c1")
	s.await(c, "GET /v1/kv/k", 200).is("once")
	s.await(c, "DELETE "+txn, 410)
	s.do("POST "+txn+"/commit", writes).want(200)
}

func testExpiry(t *testing.T, c *inprocess.Cluster) {
	s := serve(t, c, httpapi.Config{Idle: 100 * time.Millisecond, Open: 1})
	abandoned := s.begin()
	s.await(c, "POST /v1/txn", 200)
	s.do("POST "+abandoned+"/commit", `{"put":{"late":"1"}}`).fails(410, "too_old", retryable, "unused for 100ms")
	s.do("GET /v1/kv/late", "").want(404)
}

func testBounds(t *testing.T, c *inprocess.Cluster) {
	s := serve(t, c, httpapi.Config{Open: 2, Outcomes: 1, Bytes: 10_000, Largest: 100_000})
	first, second := s.begin(), s.begin()
	s.do("POST /v1/txn", "").fails(503, "busy", retryable, "2 open transactions")

	// One transaction may keep more than the share, and requests do not wait for it.
	value := strings.Repeat("x", 20_000)
	s.do("PUT /v1/kv/held", value).want(204)
	s.do("POST "+first+"/get", `{"keys":["held"]}`).want(200)
	s.do("PUT /v1/kv/other", value).want(204)
	s.do("PUT /v1/kv/other", value+value).fails(413, "too_large", final, "100000 bytes")
	s.do("POST "+second+"/get", `{"keys":["held"]}`).fails(503, "unavailable", retryable, "--memory")
	s.do("POST "+second+"/commit", "").fails(503, "unavailable", retryable, "--memory")
	s.do("POST "+first+"/commit", "").want(200)
	third := s.begin()
	s.do("POST "+third+"/get", `{"keys":["held"]}`).want(200) // the bytes are free again
	s.do("POST "+third+"/commit", "").want(200)
	s.do("POST "+first+"/commit", "").fails(404, "unknown_txn", final, "may have committed")

	// A refusal of a commit's copy must not invite a new transaction.
	s = serve(t, c, httpapi.Config{Requests: 1})
	txn := s.begin()
	s.do("POST "+txn+"/commit", "").want(200)
	upload, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	defer upload.Close()
	fmt.Fprint(upload, "PUT /v1/kv/slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n")
	if line, err := bufio.NewReader(upload).ReadString('\n'); !strings.Contains(line, "100 Continue") {
		t.Fatalf("the upload has not been admitted: %q, %v", line, err)
	}
	s.do("GET /v1/kv/slow", "").fails(503, "busy", retryable, "1 requests")
	s.do("POST "+txn+"/commit", "").fails(504, "unknown_outcome", final, "send it again")
}
