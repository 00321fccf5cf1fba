// Progress measures how many attempts slow transactions take beside quick ones,
// on a running cluster. It touches only keys under sgt-bench/progress/.
package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

const prefix = "sgt-bench/progress/"

var (
	addrs    = flag.String("addr", "127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402", "the coordinators")
	web      = flag.String("http", "127.0.0.1:7450", "the HTTP address of a coordinator")
	duration = flag.Duration("duration", 5*time.Second, "of each case")
)

// scenario is a slow transaction, and the quick ones that run beside it.
type scenario struct {
	name    string
	writers int
	quick   func(context.Context, *client.DB) error
	slow    func(context.Context, *client.DB) (attempts int, err error)
}

var scenarios = []scenario{
	{"a View sums 2,000 accounts in 100 rounds, beside 32 writers", 32, transfer(2000), report},
	{"the same over HTTP", 32, transfer(2000), reportOverHTTP},
	{"an Update changes 20 keys one by one, beside 32 writers", 32, transfer(200), changeMany},
	{"300 ms of work on a key that changes 20 times a second", 1, bump, work},
}

func main() {
	flag.Parse()
	fmt.Println("| Transaction | Commits | Attempts each | At most | Quick commits a second |\n|---|--:|--:|--:|--:|")
	for _, s := range scenarios {
		if err := s.run(); err != nil {
			log.Fatalf("%s: %v", s.name, err)
		}
	}
}

// run gives each client a connection of its own.
func (s scenario) run() error {
	dbs := make([]*client.DB, s.writers+1)
	for i := range dbs {
		db, err := client.Dial(context.Background(), strings.Split(*addrs, ","))
		if err != nil {
			return err
		}
		defer db.Close()
		dbs[i] = db
	}
	ctx, cancel := context.WithTimeout(context.Background(), *duration)
	defer cancel()
	var wg sync.WaitGroup
	var quick atomic.Int64
	for _, db := range dbs[1:] {
		wg.Go(func() {
			for s.quick(ctx, db) == nil {
				quick.Add(1)
			}
		})
	}
	var commits, total, most int
	for ctx.Err() == nil {
		attempts, err := s.slow(ctx, dbs[0])
		if err != nil && ctx.Err() == nil {
			return err
		}
		if most = max(most, attempts); err == nil {
			commits, total = commits+1, total+attempts
		}
	}
	wg.Wait()
	fmt.Printf("| %s | %d | %.1f | %d | %.0f |\n", s.name, commits, float64(total)/float64(commits), most, float64(quick.Load())/duration.Seconds())
	return nil
}

func account(of, i int) []byte { return fmt.Appendf(nil, "%s%d/%04d", prefix, of, i) }

func add(ctx context.Context, tx *client.Tx, key []byte, amount int) error {
	values, err := tx.GetMany(ctx, key)
	if err != nil {
		return err
	}
	return tx.Put(key, []byte(strconv.Itoa(number(string(values[0]))+amount)))
}

// number takes an absent account for an empty one.
func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func transfer(accounts int) func(context.Context, *client.DB) error {
	return func(ctx context.Context, db *client.DB) error {
		from, to := account(accounts, rand.N(accounts)), account(accounts, rand.N(accounts))
		return db.Update(ctx, func(tx *client.Tx) error {
			tx.SetLabel("transfer")
			_, err := tx.GetMany(ctx, from, to)
			return cmp.Or(err, add(ctx, tx, from, -1), add(ctx, tx, to, 1))
		})
	}
}

// audit reads all 2,000 accounts through get, and checks their total.
func audit(get func(keys [][]byte) (sum int, err error)) error {
	total := 0
	for first := 0; first < 2000; first += 20 {
		var keys [][]byte
		for i := range 20 {
			keys = append(keys, account(2000, first+i))
		}
		sum, err := get(keys)
		if err != nil {
			return err
		}
		total += sum
	}
	if total != 0 {
		return fmt.Errorf("the accounts hold %d in total, not 0", total)
	}
	return nil
}

func report(ctx context.Context, db *client.DB) (attempts int, err error) {
	err = db.View(ctx, func(tx *client.Tx) error {
		attempts++
		tx.SetLabel("report")
		return audit(func(keys [][]byte) (sum int, err error) {
			values, err := tx.GetMany(ctx, keys...)
			for _, value := range values {
				sum += number(string(value))
			}
			return sum, err
		})
	})
	return attempts, err
}

type request struct {
	ReadOnly bool     `json:"read_only,omitempty"`
	RetryOf  string   `json:"retry_of,omitempty"`
	Keys     []string `json:"keys,omitempty"`
}

type answer struct {
	ID, Code, Message string
	Retryable         bool
	Values            []string
}

func (a *answer) Error() string { return a.Message }

func post(ctx context.Context, path string, body request) (*answer, error) {
	text, _ := json.Marshal(body) // cannot fail
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+*web+path, bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	a := new(answer)
	if err = json.NewDecoder(response.Body).Decode(a); err == nil && a.Code != "" {
		err = a
	}
	return a, err
}

func reportOverHTTP(ctx context.Context, _ *client.DB) (attempts int, err error) {
	for txn := new(answer); ; {
		attempts++
		if txn, err = post(ctx, "/v1/txn", request{ReadOnly: true, RetryOf: txn.ID}); err != nil {
			return attempts, err
		}
		err = audit(func(keys [][]byte) (sum int, err error) {
			got, err := post(ctx, "/v1/txn/"+txn.ID+"/get", request{Keys: strings.Fields(string(bytes.Join(keys, []byte(" "))))})
			for i := 0; err == nil && i < len(got.Values); i++ {
				sum += number(got.Values[i])
			}
			return sum, err
		})
		if err == nil {
			_, err = post(ctx, "/v1/txn/"+txn.ID+"/commit", request{})
		}
		if refusal, ok := errors.AsType[*answer](err); !ok || !refusal.Retryable {
			return attempts, err
		}
	}
}

func changeMany(ctx context.Context, db *client.DB) (attempts int, err error) {
	chosen := rand.Perm(200)[:20]
	err = db.Update(ctx, func(tx *client.Tx) error {
		attempts++
		tx.SetLabel("rebalance")
		for n, i := range chosen {
			if err := add(ctx, tx, account(200, i), n%2*2-1); err != nil {
				return err
			}
		}
		return nil
	})
	return attempts, err
}

func bump(ctx context.Context, db *client.DB) error {
	wake.Sleep(ctx, 50*time.Millisecond)
	return db.Update(ctx, func(tx *client.Tx) error { return add(ctx, tx, account(1, 0), 1) })
}

func work(ctx context.Context, db *client.DB) (attempts int, err error) {
	err = db.Update(ctx, func(tx *client.Tx) error {
		attempts++
		err := add(ctx, tx, account(1, 0), 1)
		wake.Sleep(ctx, 300*time.Millisecond)
		return err
	})
	return attempts, err
}
