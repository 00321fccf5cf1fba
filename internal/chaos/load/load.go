// Package load is the clients of a fault test: a light, paced and contended mix
// of workloads that record all they see and know their own invariants.
package load

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// patience outlasts every fault.
	patience = 45 * time.Second
	// impatience ends in the middle of most faults.
	impatience = 300 * time.Millisecond
	// DefaultPace takes most of one core.
	DefaultPace = 30 * time.Millisecond
)

// The first two connections are shared. These have one user each, who must know
// the ids of its snapshots or single calls, or never waits for a commit.
const (
	auditorDB = 2 + iota
	followerDB
	lookoutDB
	singleDB
	connections
)

// Promise names what a workload checks as it runs.
type Promise string

// The promises.
const (
	Total    Promise = "bank total"
	Once     Promise = "exactly once"
	Capacity Promise = "range invariant"
	Errors   Promise = "errors"
	Progress Promise = "progress"
	Watches  Promise = "watches go on"
	Intact   Promise = "no key is missing"
	Locks    Promise = "one holder at a time"
)

// Config says where and how to run.
type Config struct {
	Addrs func() ([]string, error) // of the coordinators, now
	TLS   *tls.Config              // nil for none
	Seed  uint64
	Pace  time.Duration // the mean pause between a client's transactions, if not the default; its other pauses go with it
	Heavy bool          // write large values, which fill the log and the backlog
	Jobs  bool          // add slow workers on keys that expire, which make CheckProgress take seconds
	Locks bool          // add contenders for a lock, which make Stop take seconds
	Spawn Spawner
	// Dial makes each connection, if it is set.
	Dial func(ctx context.Context, addrs []string) (*client.DB, error)
}

// Record is what the clients saw.
type Record struct {
	Txns    []*trace.Txn
	History []listappend.Op
	Streams []*trace.Stream
	Left    *trace.Remains // nil if the run did not get as far as reading back
	Checked map[Promise]int
	Broken  map[Promise][]error

	AsideBytes int // that may have been committed under AsidePrefix
}

// Load is the running clients.
type Load struct {
	cfg   Config
	began time.Time
	dbs   [connections]*client.DB
	lists lists
	tills [tills]till

	workers [jobWorkers]atomic.Int64 // when the latest job that each has finished began
	holders holders

	stopping, mayLackSpace atomic.Bool
	wg                     sync.WaitGroup
	kills                  chan chan struct{}

	stopWatchers context.CancelFunc
	watchers     sync.WaitGroup

	mu         sync.Mutex
	record     Record
	commits    int
	position   uint64        // the highest of an acknowledged commit
	watched    uint64        // how far the watcher of all keys has come
	lastUpdate time.Duration // when the latest update that has committed was sent
	lastAnswer time.Duration // when an update was last acknowledged
}

// Start fills an empty cluster and starts the clients. They give up when ctx ends.
func Start(ctx context.Context, cfg Config) (*Load, error) {
	cfg.Pace = cmp.Or(cfg.Pace, DefaultPace)
	l := &Load{cfg: cfg, began: time.Now(), kills: make(chan chan struct{})}
	l.record.Checked, l.record.Broken = map[Promise]int{}, map[Promise][]error{}
	watching, stopWatchers := context.WithCancel(ctx)
	l.stopWatchers = stopWatchers
	if cfg.Dial == nil {
		cfg.Dial = func(ctx context.Context, addrs []string) (*client.DB, error) {
			return client.Dial(ctx, addrs, client.WithTLS(cfg.TLS))
		}
	}
	addrs, err := cfg.Addrs()
	for i := 0; i < len(l.dbs) && err == nil; i++ {
		l.dbs[i], err = cfg.Dial(ctx, addrs)
	}
	if err == nil {
		_, err = l.update(ctx, l.dbs[0], func(_ context.Context, a *attempt) error {
			return errors.Join(openAccounts(a), openArchive(a), a.writeBlind(expiringPrefix+"first", trace.Blind{Number: lastingNumber, TTL: longTTL}))
		})
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	clients := []step{
		l.auditBySnapshot, l.auditByReads, l.fill, l.book(l.dbs[0]), l.book(l.dbs[1]), l.readLong, l.writeSlowly,
		l.adder(l.dbs[0]), l.adder(l.dbs[1]), l.expirer(), l.visitArchive, l.lookOut, l.answerByError, l.getAtOnce,
	}
	if cfg.Jobs {
		clients = append(clients, l.postJobs)
		for i := range jobWorkers {
			clients = append(clients, l.worker(i))
		}
	}
	for i := range tellers {
		clients = append(clients, l.teller(l.dbs[i%2], i))
	}
	for i := range appenders {
		clients = append(clients, l.appendHere(l.dbs[i%2], i))
	}
	if cfg.Locks {
		for i := range contenders {
			clients = append(clients, l.contender(l.dbs[i%2]))
		}
	}
	for i, next := range clients {
		l.wg.Go(func() { l.repeat(ctx, i, next) })
	}
	l.wg.Go(func() {
		remote := &remote{Load: l}
		defer remote.kill()
		l.repeat(ctx, len(clients), l.appendThrough(remote.execute, appenders))
	})
	l.watchers.Go(func() { l.watchAll(watching) })
	l.watchers.Go(func() { l.repeat(watching, len(clients)+1, l.followSnapshot) })
	return l, nil
}

// step is one transaction of a client.
type step func(context.Context, *rand.Rand)

func (l *Load) repeat(ctx context.Context, client int, next step) {
	random := rand.New(rand.NewPCG(l.cfg.Seed, uint64(client)))
	for !l.stopping.Load() && dawdle(ctx, random, l.cfg.Pace) {
		next(ctx, random)
	}
}

func dawdle(ctx context.Context, random *rand.Rand, mean time.Duration) bool {
	return wake.Sleep(ctx, time.Duration(random.Int64N(int64(2*mean))))
}

// Now returns the time on the clock of the record.
func (l *Load) Now() time.Duration { return time.Since(l.began) }

// Progress returns the number of commits, and when the latest update among them was sent.
func (l *Load) Progress() (commits int, lastUpdate time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.commits, l.lastUpdate
}

// LastAnswer returns when an update was last acknowledged.
func (l *Load) LastAnswer() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lastAnswer
}

// Stop lets each client end its transaction. Watchers go on until Close.
func (l *Load) Stop() {
	l.stopping.Store(true)
	l.wg.Wait()
}

// ReadBack reads everything once more, after Stop.
func (l *Load) ReadBack(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	listsErr := l.readLists(ctx)
	_, err := l.update(ctx, l.dbs[0], func(ctx context.Context, a *attempt) error {
		return errors.Join(l.readTills(ctx, a), l.readAccounts(ctx, a), l.readRooms(ctx, a), readFiller(ctx, a), l.scanArchive(ctx, a), readCounters(ctx, a))
	})
	if err = errors.Join(listsErr, err, l.readExpiring(ctx)); err == nil {
		l.awaitWatcher(ctx)
	}
	return err
}

// Close ends the clients, and returns what they saw.
func (l *Load) Close() Record {
	l.Stop()
	l.stopWatchers()
	l.watchers.Wait()
	for _, db := range l.dbs {
		if db != nil {
			db.Close()
		}
	}
	return l.record
}

// expect counts a check of p, and records it as broken unless it holds.
func (l *Load) expect(p Promise, holds bool, format string, args ...any) {
	var err error
	if !holds {
		err = fmt.Errorf(format, args...)
	}
	l.judge(p, err)
}

// AllowNoSpace excuses ErrNoSpace from now on, except in CheckProgress.
func (l *Load) AllowNoSpace() { l.mayLackSpace.Store(true) }

func (l *Load) judge(p Promise, err error) {
	// It goes by the text, which is all that comes from a child.
	if p == Errors && err != nil && l.mayLackSpace.Load() && strings.Contains(err.Error(), client.ErrNoSpace.Error()) {
		err = nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.record.Checked[p]++; err != nil {
		l.record.Broken[p] = append(l.record.Broken[p], err)
	}
}

func (l *Load) keep(t *trace.Txn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.record.Txns = append(l.record.Txns, t)
	if t.Outcome == trace.Committed {
		l.position = max(l.position, t.Position)
		if l.commits++; len(t.Writes) > 0 {
			l.lastUpdate, l.lastAnswer = max(l.lastUpdate, t.Committing), max(l.lastAnswer, t.Ended)
		}
	}
}

func (l *Load) finish(ctx context.Context, a *attempt, err error) {
	l.judge(Errors, a.end(ctx, err))
	l.keep(a.Txn)
}

// once runs fn in one transaction.
func (l *Load) once(ctx context.Context, db *client.DB, fn body) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	a := follow(db.Begin(), l.Now)
	l.finish(ctx, a, a.run(ctx, func(a *attempt) error { return fn(ctx, a) }))
}
