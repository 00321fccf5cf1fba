package load

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	listPrefix  = "list/"
	appenders   = 6 // in this process; one more has a process of its own
	answerer    = appenders + 1
	getter      = answerer + 1
	listClients = getter + 1
	liveLists   = 8
	maxAppends  = 48 // to one list; then a new one takes its place
	maxMops     = 4
)

// lists makes up list-append transactions.
type lists struct {
	mu      sync.Mutex
	appends [liveLists]int // in each place, over all its lists
	element int64
}

func listKey(place, appends int) string { return strconv.Itoa(appends/maxAppends*liveLists + place) }

// live returns the list that is now in a place.
func (g *lists) live(place int) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return listKey(place, g.appends[place])
}

// reads returns reads of a few different lists.
func (g *lists) reads(random *rand.Rand) (mops []listappend.Mop) {
	for _, place := range random.Perm(liveLists)[:1+random.IntN(maxMops)] {
		mops = append(mops, listappend.Mop{Key: g.live(place)})
	}
	return mops
}

// order is a list-append transaction to run.
type order struct {
	Mops     []listappend.Mop
	Think    time.Duration // after each operation
	Patience time.Duration
}

// next is now and then slow, to stay open across a fault, or impatient, to give
// up in the middle of one.
func (g *lists) next(random *rand.Rand, pace time.Duration) order {
	o := order{Think: time.Duration(random.Int64N(int64(pace / 4))), Patience: patience}
	switch random.IntN(20) {
	case 0:
		o.Think *= 20
	case 1, 2:
		o.Patience = impatience
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for range 1 + random.IntN(maxMops) {
		place := random.IntN(liveLists)
		mop := listappend.Mop{Key: listKey(place, g.appends[place]), Append: random.IntN(5) < 2}
		if mop.Append {
			g.appends[place]++
			g.element++
			mop.Element = g.element
		}
		o.Mops = append(o.Mops, mop)
	}
	return o
}

// result is an order as far as it got.
type result struct {
	Txn    *trace.Txn
	Mops   []listappend.Mop // with the lists that were read
	Broken string           // a promise about errors
}

// execute runs o, and calls sending just before it commits.
func execute(ctx context.Context, db *client.DB, o order, now func() time.Duration, sending func(result)) result {
	ctx, cancel := context.WithTimeout(ctx, o.Patience)
	defer cancel()
	a := follow(db.Begin(), now)
	r := result{Txn: a.Txn, Mops: slices.Clone(o.Mops)}
	err := a.run(ctx, func(a *attempt) error {
		for i, mop := range o.Mops {
			key := listPrefix + mop.Key
			list, err := a.get(ctx, key)
			if err == nil && mop.Append {
				err = a.put(key, append(list, mop.Element)...)
			} else {
				r.Mops[i].List = list
			}
			if err != nil {
				return err
			}
			wake.Sleep(ctx, o.Think)
		}
		sending(r)
		return nil
	})
	if err := a.end(ctx, err); err != nil {
		r.Broken = err.Error()
	}
	return r
}

type executor func(context.Context, order) result

func (l *Load) here(db *client.DB) executor {
	return func(ctx context.Context, o order) result { return execute(ctx, db, o, l.Now, func(result) {}) }
}

func (l *Load) appendHere(db *client.DB, process int) step {
	return l.appendThrough(l.here(db), process)
}

func (l *Load) appendThrough(run executor, process int) step {
	return func(ctx context.Context, random *rand.Rand) {
		if l.perform(ctx, run, process, l.lists.next(random, l.cfg.Pace)) == listappend.Info {
			process += listClients // in a Jepsen history, that process may still be running
		}
	}
}

// perform enters o in the history.
func (l *Load) perform(ctx context.Context, run executor, process int, o order) listappend.Type {
	l.log(process, listappend.Invoke, o.Mops)
	r := run(ctx, o)
	outcome, mops := listappend.Fail, o.Mops
	switch r.Txn.Outcome {
	case trace.Committed:
		outcome, mops = listappend.OK, r.Mops
	case trace.Unknown:
		outcome = listappend.Info
	}
	l.log(process, outcome, mops)
	l.expect(Errors, r.Broken == "", "%s", r.Broken)
	l.keep(r.Txn)
	return outcome
}

// answerByError reads some lists and returns an error, from a View or from an Update
// whose write must then be dropped.
func (l *Load) answerByError(ctx context.Context, random *rand.Rand) {
	asked := l.lists.reads(random)
	found, readOnly := slices.Clone(asked), random.IntN(2) == 0
	l.log(answerer, listappend.Invoke, asked)
	_, err := l.retried(ctx, l.dbs[1], readOnly, func(ctx context.Context, a *attempt) (err error) {
		for i := 0; i < len(found) && err == nil; i++ {
			found[i].List, err = a.get(ctx, listPrefix+found[i].Key)
		}
		if err == nil && !readOnly {
			err = a.tx.Put([]byte(listPrefix+found[0].Key), encode(-1, nil))
		}
		return cmp.Or(err, errAnswer)
	})
	if err != nil {
		l.log(answerer, listappend.Fail, asked)
		return
	}
	l.log(answerer, listappend.OK, found)
}

func (l *Load) log(process int, kind listappend.Type, mops []listappend.Mop) {
	l.mu.Lock()
	defer l.mu.Unlock()
	op := listappend.Op{Index: len(l.record.History), Time: int64(l.Now()), Process: process, Type: kind, Value: mops}
	l.record.History = append(l.record.History, op)
}

func (l *Load) readLists(ctx context.Context) error {
	var reads []listappend.Mop
	for place, appends := range l.lists.appends {
		for n := 0; n <= appends; n += maxAppends {
			reads = append(reads, listappend.Mop{Key: listKey(place, n)})
		}
	}
	process := listClients * len(l.record.History) // above all that were used
	for mops := range slices.Chunk(reads, maxMops) {
		for l.perform(ctx, l.here(l.dbs[0]), process, order{Mops: mops, Patience: patience}) != listappend.OK {
			if process++; !wake.Sleep(ctx, l.cfg.Pace) {
				return errors.New("the lists could not be read back")
			}
		}
	}
	return nil
}
