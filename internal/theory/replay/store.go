package replay

import (
	"context"
	"maps"
	"slices"

	"github.com/sgtdb/sgt/internal/theory/precedence"
)

// Store is where one schedule runs. It starts empty.
type Store interface {
	// Begin returns the transaction that the schedule calls n.
	Begin(n int) Txn
	// Close removes what the schedule wrote, even if ctx has ended.
	Close(ctx context.Context) error
}

// Txn is a transaction of a Store. An error that is a *Conflict has ended it.
type Txn interface {
	Get(ctx context.Context, key string) (value string, found bool, err error)
	// Scan returns the items from start up to, but not including, end, in order.
	Scan(ctx context.Context, start, end string) ([]Item, error)
	Put(key, value string) error
	Delete(key string) error
	Commit(ctx context.Context) error
	Rollback()
}

// Item is a key that a scan found.
type Item struct{ Key, Value string }

func sorted(values map[string]string) []Item {
	items := make([]Item, 0, len(values))
	for _, key := range slices.Sorted(maps.Keys(values)) {
		items = append(items, Item{key, values[key]})
	}
	return items
}

// Conflict is an abort on a cycle, which starts at the aborted transaction.
type Conflict struct{ Cycle precedence.Cycle }

func (*Conflict) Error() string { return "conflict" }

// Outsider stands in a cycle for a transaction of another client of a cluster.
const Outsider = -1
