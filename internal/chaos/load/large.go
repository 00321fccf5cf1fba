package load

import (
	"context"
	"fmt"

	"github.com/sgtdb/sgt/internal/wire"
)

// MaxLargeMiB is the most that fits into a transaction.
const MaxLargeMiB = wire.MaxTxnBytes>>20 - 1

// CommitLarge writes values of 1 MiB under new keys, in one transaction. The
// function that it returns reads them back and deletes them.
func (l *Load) CommitLarge(ctx context.Context, mib int) (remove func(context.Context) error, err error) {
	prefix, numbers := fmt.Sprintf("large/%d/", l.Now()), make([]int64, 1<<20/8-1)
	each := func(ctx context.Context, act func(ctx context.Context, a *attempt, key string) error) error {
		_, err := l.update(ctx, l.dbs[1], func(ctx context.Context, a *attempt) (err error) {
			for i := 0; i < mib && err == nil; i++ {
				err = act(ctx, a, fmt.Sprint(prefix, i))
			}
			return err
		})
		return err
	}
	remove = func(ctx context.Context) error {
		return each(ctx, func(ctx context.Context, a *attempt, key string) error {
			if _, err := a.get(ctx, key); err != nil {
				return err
			}
			return a.remove(key)
		})
	}
	return remove, each(ctx, func(_ context.Context, a *attempt, key string) error {
		numbers[0]++ // so that no two are alike
		return a.put(key, numbers...)
	})
}
