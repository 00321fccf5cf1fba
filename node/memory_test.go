package node_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
	"github.com/sgtdb/sgt/node"
)

func withLeastMemory(cfg *node.Config) { cfg.Memory = budget.Least }

func TestTheLeaderKeepsToTheSmallestCoordinator(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 3, 1, steady)
	_, small, _ := roles(c)
	c.Stop(small)
	withLeastMemory(c.Configs[small])
	c.StartNode(small)
	want := budget.New(budget.Least, budget.Roles{Coordinator: true}).Coordinator.Deadlines
	c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Leader.ExpiryLimitBytes == uint64(want) })
}

func TestTheLargestTransactionsPassInTheLeastMemory(t *testing.T) {
	t.Parallel()
	c := inprocess.StartCombined(t, 1, withLeastMemory)
	var wg sync.WaitGroup
	for i := range 2 {
		db, value := c.Dial(), make([]byte, wire.MaxValueBytes-2)
		wg.Go(func() {
			err := db.Update(t.Context(), func(tx *client.Tx) (err error) {
				for n := 0; n < wire.MaxTxnBytes/wire.MaxValueBytes && err == nil; n++ {
					err = tx.Put([]byte{byte(i), byte(n)}, value)
				}
				return err
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

// httpWatch returns once the watch has begun.
func httpWatch(t *testing.T, addr, prefix string) *bufio.Reader {
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "GET /v1/watch?prefix=%s HTTP/1.0\r\nHost: localhost\r\n\r\n", prefix)
	in := bufio.NewReader(conn)
	if status, err := in.ReadString('\n'); !strings.Contains(status, "200") {
		t.Fatalf("a watch got %q, %v", status, err)
	}
	return in
}

func TestHTTPWatchersThatStopReadingHurtNobody(t *testing.T) {
	t.Parallel()
	c := inprocess.StartCombined(t, 1, withLeastMemory, withHTTP)
	addr := c.Leader().Member.Http
	const stalled, keys = 24, 3 // together many times HTTP's share
	for i := range stalled {
		httpWatch(t, addr, fmt.Sprint("news/", i%keys))
	}
	reading, value := httpWatch(t, addr, "news/"), bytes.Repeat([]byte("x"), wire.MaxValueBytes)
	for key := range keys {
		request, err := http.NewRequest(http.MethodPut, fmt.Sprintf("http://%s/v1/kv/news/%d", addr, key), bytes.NewReader(value))
		must(t, err)
		response, err := http.DefaultClient.Do(request)
		must(t, err)
		response.Body.Close()
		if response.StatusCode != http.StatusNoContent {
			t.Fatalf("a put got %s", response.Status)
		}
		for line := []byte(nil); !bytes.Contains(line, value); {
			line, err = reading.ReadBytes('\n')
			must(t, err)
		}
	}
}

func TestAnIdleClientLearnsWhoFollowsItsLeader(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	commit(t, db, "before", nil)
	c.Define(node.Coordinator, "c2")
	c.StartNode("c2")
	c.Leader(func(s *wire.CoordinatorStatus) bool {
		return len(s.Coordinators) == 2 && s.Coordinators[0].Voter && s.Coordinators[1].Voter
	})
	must(t, admin.New(c.Endpoint, c.Peers).Remove(t.Context(), "c1", nil))
	_ = c.Halt("c1") // it may have stopped by itself, with the news
	commit(t, db, "after", nil)
}
