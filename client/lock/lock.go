// Package lock has locks and leader elections, for work outside the store that only
// one process may do at a time. Data in the store needs none: transactions protect it.
//
// Waiters get a lock in the order in which they arrived, and a release wakes one of
// them. The holder's context ends before anybody else can get the lock. But a process
// can pause just after it has looked at that context, so whatever the lock protects
// must refuse a late holder: by Held.Token in other systems, and by Held.Check in sgt.
//
// A lock uses its key, and keys that begin with its key and a zero byte.
package lock

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// ErrLost is matched by the cause of a holder's context, and by the errors of Check
// and Release, once the holder can no longer be sure that it has the lock.
var ErrLost = errors.New("the lock is lost")

const (
	minTTL      = 100 * time.Millisecond
	maxKeyBytes = wire.MaxKeyBytes - 128 // leaves room for a waiter's suffix

	// A lock's key holds its format, the holder's id and its name, with spaces between.
	format = "lock1"
)

// keys are those of one lock. Only the holder and the fence decide who has it, so
// nothing that happens to the queue can give it to two.
type keys struct {
	holder []byte // expires unless it is renewed
	// fence has the id of the latest holder. Renewals leave it alone, so they neither
	// abort the transactions that it fences nor wait for their turns.
	fence []byte
	queue client.Range // a key for each waiter, in order; each expires unless it is renewed
}

func keysOf(key []byte) (keys, error) {
	if len(key) > maxKeyBytes {
		return keys{}, fmt.Errorf("%w: a lock's key of %d bytes, and the limit is %d", client.ErrTooLarge, len(key), maxKeyBytes)
	}
	return keys{
		holder: bytes.Clone(key),
		fence:  slices.Concat(key, []byte("\x00fence")),
		queue:  client.Prefix(slices.Concat(key, []byte("\x00queue/"))),
	}, wire.CheckKey(key)
}

func only(key []byte) client.Range {
	return client.Range{Start: key, End: slices.Concat(key, []byte{0})}
}

// nameIn returns the name of the holder, or "" if there is none.
func (k keys) nameIn(value []byte) (string, error) {
	if value == nil {
		return "", nil
	}
	words := bytes.SplitN(value, []byte(" "), 3)
	if len(words) < 3 || string(words[0]) != format || len(words[2]) == 0 {
		return "", fmt.Errorf("the key %.200q holds %.40q, which is not a lock, or one of a later release; use another key", k.holder, value)
	}
	return string(words[2]), nil
}

// claim is one attempt to get a lock, and then to keep it.
type claim struct {
	keys
	db        *client.DB
	id, value []byte
	ttl       time.Duration
}

// read returns nil for an absent key.
func read(ctx context.Context, tx *client.Tx, key []byte) ([]byte, error) {
	value, err := tx.Get(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

// vacate deletes those of the holder and the fence that are c's, and reports whether it held the lock.
func (c *claim) vacate(ctx context.Context, tx *client.Tx) (held bool, err error) {
	values, err := tx.GetMany(ctx, c.holder, c.fence)
	if err != nil {
		return false, err
	}
	held = bytes.Equal(values[0], c.value)
	if held {
		err = tx.Delete(c.holder)
	}
	if err == nil && bytes.Equal(values[1], c.id) {
		err = tx.Delete(c.fence)
	}
	return held, err
}

// Acquire waits for the lock, which then renews itself until Release. ctx bounds only
// the wait. ttl is how long a holder or a waiter that dies delays the others. Choose
// it well above the time that the cluster takes to replace its leader; 10 s is usual.
//
// A waiter uses one of db's watches. If it cannot reach the cluster for ttl, others may
// pass it meanwhile. A lock is not reentrant: a holder that calls Acquire waits for itself.
func Acquire(ctx context.Context, db *client.DB, key []byte, ttl time.Duration) (*Held, error) {
	return Campaign(ctx, db, key, "unnamed", ttl)
}

// Campaign is Acquire under a name, which Observe shows. An election is a lock whose
// holder leads. To resign, it calls Release.
func Campaign(ctx context.Context, db *client.DB, key []byte, name string, ttl time.Duration) (*Held, error) {
	k, err := keysOf(key)
	switch {
	case err != nil:
		return nil, err
	case ttl < minTTL:
		return nil, fmt.Errorf("a lock's ttl of %v: it must be at least %v", ttl, minTTL)
	case name == "":
		return nil, errors.New("a candidate's name cannot be empty")
	}
	id := rand.Text()
	w := &waiter{claim: &claim{keys: k, db: db, id: []byte(id), value: []byte(format + " " + id + " " + name), ttl: ttl}}
	return w.acquire(ctx)
}

// Observe yields the name of the lock's holder, or "" while it is free: first the
// present one, and then each change. It goes on until the loop ends it or it yields an
// error. A loop that falls behind the cluster's history skips to the present.
func Observe(ctx context.Context, db *client.DB, key []byte) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		k, err := keysOf(key)
		var shown []byte
		first := true
		show := func(value []byte) (more bool, err error) {
			if !first && bytes.Equal(value, shown) { // a renewal
				return true, nil
			}
			first, shown = false, value
			name, err := k.nameIn(value)
			return err == nil && yield(name, nil), err
		}
		for again := err == nil; again; again = errors.Is(err, client.ErrTooOld) {
			err = follow(ctx, db, k.holder, show)
		}
		if err != nil {
			yield("", err)
		}
	}
}

// follow shows the value of key, and then each later one.
func follow(ctx context.Context, db *client.DB, key []byte, show func(value []byte) (more bool, err error)) error {
	snap, err := db.Snapshot(ctx, only(key))
	if err != nil {
		return err
	}
	values, err := snap.GetMany(ctx, key)
	snap.Close()
	if err != nil {
		return err
	}
	if more, err := show(values[0]); !more {
		return err
	}
	for change, err := range db.Watch(ctx, only(key), snap.Position()) {
		if err != nil {
			return err
		}
		value := change.Events[0].Value
		if change.Events[0].Deleted {
			value = nil
		}
		if more, err := show(value); !more {
			return err
		}
	}
	return nil
}
