package node_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/node"
)

func withHTTP(cfg *node.Config) { cfg.HTTP = "127.0.0.1:0" }

func httpAddr(t *testing.T, c *inprocess.Cluster, name string) string {
	t.Helper()
	status, err := new(link.Endpoint).Status(t.Context(), c.Configs[name].Listen)
	must(t, err)
	return status.Member.Http
}

type httpReply struct {
	ID        string
	Values    []string
	Items     []struct{ Key, Value string }
	Message   string
	Retryable bool
}

func (r *httpReply) Error() string { return r.Message }

// post returns an answer that is an error as an *httpReply.
func post(url, body string) (*httpReply, error) {
	reply := new(httpReply)
	response, err := http.Post(url, "application/json", strings.NewReader(body))
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(reply); err != nil || response.StatusCode == http.StatusOK {
		return reply, err
	}
	return reply, reply
}

// overHTTP runs one transaction: a read, and the commit that decide makes of it.
func overHTTP(addr, route, read string, decide func(*httpReply) string) error {
	txn, err := post("http://"+addr+"/v1/txn", "")
	if err != nil {
		return err
	}
	url := "http://" + addr + "/v1/txn/" + txn.ID
	got, err := post(url+route, read)
	if err == nil {
		_, err = post(url+"/commit", decide(got))
	}
	return err
}

const httpAccounts, httpBalance = 8, 100

// teller moves money through one coordinator, and counts its transfers in a key of its own.
type teller struct {
	addr      string
	committed atomic.Int64
	unknown   int64
}

func (tl *teller) run(ctx context.Context, id int) {
	random := rand.New(rand.NewPCG(uint64(id), 0))
	for wake.Sleep(ctx, time.Millisecond) && tl.unknown == 0 {
		pair := random.Perm(httpAccounts)
		keys := fmt.Sprintf(`{"keys":["account/%d","account/%d","teller/%d"]}`, pair[0], pair[1], id)
		err := overHTTP(tl.addr, "/get", keys, func(got *httpReply) string {
			return fmt.Sprintf(`{"put":{"account/%d":"%d","account/%d":"%d","teller/%d":"%d"}}`,
				pair[0], amount(got.Values[0])-7, pair[1], amount(got.Values[1])+7, id, amount(got.Values[2])+1)
		})
		if refusal, ok := errors.AsType[*httpReply](err); err == nil {
			tl.committed.Add(1)
		} else if !ok || !refusal.Retryable {
			tl.unknown++
		}
	}
}

func amount(value string) int64 {
	n, _ := strconv.ParseInt(value, 10, 64) // an absent key is 0
	return n
}

func TestTransfersOverHTTPSurviveTheLeader(t *testing.T) {
	c := inprocess.Start(t, 3, 2, withHTTP)
	leader := c.Leader().Member
	var opening []string
	for i := range httpAccounts {
		opening = append(opening, fmt.Sprintf(`"account/%d":"%d"`, i, httpBalance))
	}
	must(t, overHTTP(leader.Http, "/scan", "", func(*httpReply) string { return `{"put":{` + strings.Join(opening, ",") + `}}` }))

	ctx, stop := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	var tellers, survivors []*teller
	for i := range 6 {
		tl := &teller{addr: httpAddr(t, c, fmt.Sprint("c", i%3+1))}
		if tellers = append(tellers, tl); tl.addr != leader.Http {
			survivors = append(survivors, tl)
		}
		wg.Go(func() { tl.run(ctx, i) })
	}
	awaitTransfers(c, tellers)
	c.Stop(leader.Name)
	awaitTransfers(c, survivors)
	stop()
	wg.Wait()

	var books *httpReply
	c.Await(func(context.Context) error {
		return overHTTP(survivors[0].addr, "/scan", "", func(got *httpReply) string { books = got; return "" })
	})
	var total int64
	for _, item := range books.Items {
		n := amount(item.Value)
		if id, ok := strings.CutPrefix(item.Key, "teller/"); !ok {
			total += n
		} else if tl := tellers[amount(id)]; n < tl.committed.Load() || n > tl.committed.Load()+tl.unknown {
			t.Errorf("%s made %d transfers, and was told of %d, with %d unknown", item.Key, n, tl.committed.Load(), tl.unknown)
		}
	}
	if total != httpAccounts*httpBalance || len(books.Items) != httpAccounts+len(tellers) {
		t.Errorf("the total is %d, in %v", total, books.Items)
	}
}

// awaitTransfers waits until each teller has made a few more.
func awaitTransfers(c *inprocess.Cluster, tellers []*teller) {
	goals := map[*teller]int64{}
	for _, tl := range tellers {
		goals[tl] = tl.committed.Load() + 10
	}
	c.Await(func(context.Context) error {
		for tl, goal := range goals {
			if tl.committed.Load() < goal {
				return errors.New("too few transfers through " + tl.addr)
			}
		}
		return nil
	})
}
