package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

// AsidePrefix begins the keys that the record leaves out. No recorded transaction reads them.
const AsidePrefix = "aside/"

// Slow workers take the first job of a queue whose jobs expire. They only have to finish.
const (
	jobPrefix  = AsidePrefix + "job/"
	jobWorkers = 3
	jobWork    = 1500 * time.Millisecond
	jobEvery   = 200 * time.Millisecond // one is due
	jobsAhead  = 10 * time.Second
)

// CountAside tells the check of watches that so many more bytes may be committed.
func (l *Load) CountAside(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.record.AsideBytes += bytes
}

func (l *Load) postJobs(ctx context.Context, _ *rand.Rand) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := l.dbs[0].Update(ctx, func(tx *client.Tx) (err error) {
		now := l.Now().Truncate(jobEvery)
		for ttl := jobsAhead / 2; ttl < jobsAhead && err == nil; ttl += jobEvery {
			err = tx.PutTTL(fmt.Appendf(nil, "%s%09d", jobPrefix, (now+ttl).Milliseconds()), nil, ttl)
		}
		return err
	})
	l.expect(Errors, err == nil || l.stopping.Load(), "jobs could not be posted: %w", err)
	wake.Sleep(ctx, jobsAhead/8)
}

func (l *Load) worker(i int) step {
	return func(ctx context.Context, random *rand.Rand) {
		dawdle(ctx, random, jobWork)
		ctx, cancel := context.WithTimeout(ctx, 2*patience) // after an outage, each waits for the others' turns
		defer cancel()
		began, first := l.Now(), client.Prefix([]byte(jobPrefix))
		first.Limit = 1
		attempts := 0
		err := l.dbs[i%2].Update(ctx, func(tx *client.Tx) error {
			attempts++
			for job, err := range tx.Scan(ctx, first) {
				if err != nil {
					return err
				}
				wake.Sleep(ctx, jobWork)
				return tx.Delete(job.Key)
			}
			return nil
		})
		l.expect(Errors, err == nil || errors.Is(err, context.Canceled), "a slow Update on keys that expire failed after %d attempts: %w", attempts, err)
		l.workers[i].Store(int64(began))
	}
}

// awaitWorkers returns once each has ended an Update that began after a time.
func (l *Load) awaitWorkers(ctx context.Context, after time.Duration) {
	for i := range l.workers {
		for l.workers[i].Load() < int64(after) && wake.Sleep(ctx, l.cfg.Pace) {
			continue
		}
	}
}
