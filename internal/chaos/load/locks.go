package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/client/lock"
	"github.com/sgtdb/sgt/internal/wake"
)

// Contenders take a lock whose ttl is shorter than many faults, and write under its fence.
const (
	lockKey    = AsidePrefix + "lock"
	fencedKey  = AsidePrefix + "fenced"
	contenders = 3
	lockTTL    = 2 * time.Second
	lockWork   = 400 * time.Millisecond
)

// holders is what the contenders have seen.
type holders struct {
	mu     sync.Mutex
	latest *lock.Held
	writes []fencedWrite
}

type fencedWrite struct{ token, position uint64 }

func (l *Load) contender(db *client.DB) step {
	return func(ctx context.Context, random *rand.Rand) {
		ctx, cancel := context.WithTimeout(ctx, 2*patience)
		defer cancel()
		held, err := lock.Acquire(ctx, db, []byte(lockKey), lockTTL)
		l.expect(Errors, err == nil || errors.Is(err, context.Canceled), "a lock could not be acquired: %w", err)
		if err != nil {
			wake.Sleep(ctx, lockWork)
			return
		}
		defer func() { _ = held.Release(ctx) }() // or it expires
		l.checkTakeOver(held)

		tx := db.Begin()
		defer tx.Rollback()
		if held.Check(ctx, tx) != nil {
			return
		}
		if random.IntN(4) == 0 { // it writes late, as after a pause
			_ = held.Release(ctx)
		}
		dawdle(ctx, random, lockWork)
		if tx.Put([]byte(fencedKey), nil) == nil && tx.Commit(ctx) == nil {
			l.checkFenced(fencedWrite{held.Token(), tx.Position()})
		}
	}
}

func (l *Load) checkTakeOver(held *lock.Held) {
	l.holders.mu.Lock()
	defer l.holders.mu.Unlock()
	last := l.holders.latest
	lastIsSure := last != nil && last.Context().Err() == nil
	if held.Context().Err() != nil { // a later holder may have got here first
		return
	}
	l.holders.latest = held
	if last != nil {
		l.expect(Locks, !lastIsSure, "token %d was given out while the context of %d had not ended", held.Token(), last.Token())
		l.expect(Locks, held.Token() > last.Token(), "token %d came after %d", held.Token(), last.Token())
	}
}

func (l *Load) checkFenced(w fencedWrite) {
	l.holders.mu.Lock()
	defer l.holders.mu.Unlock()
	var crossed []fencedWrite
	for _, other := range l.holders.writes {
		if (other.token < w.token) != (other.position < w.position) {
			crossed = append(crossed, other)
		}
	}
	l.holders.writes = append(l.holders.writes, w)
	l.expect(Locks, len(crossed) == 0, "the fenced write %+v is out of order with %+v", w, crossed)
}
