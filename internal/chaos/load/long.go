package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
)

// Long transactions lose every race against the quick ones, so they finish only
// if a retry does better than the first attempt.
const (
	roundPause = 5 * time.Millisecond   // between a long reader's reads
	slowWork   = 100 * time.Millisecond // between a slow writer's reads and its commit
	longPaces  = 15                     // between their transactions
)

// report reads the accounts one by one, and a list and some filler after each.
func (l *Load) report(ctx context.Context, random *rand.Rand) error {
	filler := random.IntN(fillerKeys - accounts)
	t, err := l.view(ctx, l.dbs[0], func(ctx context.Context, a *attempt) error {
		var total int64
		for i := range accounts {
			for j, key := range []string{accountKey(i), listPrefix + l.lists.live(i%liveLists), fillerKey(filler + i)} {
				numbers, err := a.get(ctx, key)
				if err != nil {
					return err
				}
				if j == 0 {
					total += sum(numbers)
				}
				wake.Sleep(ctx, roundPause)
			}
		}
		l.expectTotal(a, total)
		return nil
	})
	l.judge(Progress, t.within(maxViewAttempts, "a long View"))
	return err
}

func (l *Load) readLong(ctx context.Context, random *rand.Rand) {
	_ = l.report(ctx, random) // the record has it
	dawdle(ctx, random, longPaces*l.cfg.Pace)
}

func (l *Load) writeSlowly(ctx context.Context, random *rand.Rand) {
	_, _ = l.transfer(ctx, random, l.dbs[1], slowTeller, slowWork) // the record has it
	dawdle(ctx, random, longPaces*l.cfg.Pace)
}

// CheckProgress runs a long reader and a slow writer beside the other clients, for
// when all faults are healed. During one, a writer's turns may run out any number of times.
func (l *Load) CheckProgress(ctx context.Context) {
	random := rand.New(rand.NewPCG(l.cfg.Seed, l.cfg.Seed))
	if l.cfg.Jobs {
		defer l.awaitWorkers(ctx, l.Now())
	}
	t, err := l.transfer(ctx, random, l.dbs[0], lastTeller, slowWork)
	if err = errors.Join(err, t.within(maxUpdateAttempts, "a slow Update"), l.report(ctx, random)); err != nil {
		err = fmt.Errorf("with all faults healed: %w", err)
	}
	l.judge(Progress, err)
}
