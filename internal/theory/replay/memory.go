package replay

import (
	"context"
	"slices"

	"github.com/tidwall/btree"
)

// memory keeps values, and leaves it to a rule to abort transactions.
type memory struct {
	rule   rule
	values btree.Map[string, string]
}

type rule interface{ begin(n int) guard }

// guard allows each step of one transaction, or returns a *Conflict.
type guard interface {
	read(key string) error
	scan(start, end string) error
	commit(writes []string) error
	rollback()
}

func (m *memory) Begin(n int) Txn {
	return &memoryTxn{store: m, guard: m.rule.begin(n), local: map[string]entry{}}
}

func (*memory) Close(context.Context) error { return nil }

type memoryTxn struct {
	store *memory
	guard guard
	local map[string]entry
}

// entry is a key that a transaction has got or written.
type entry struct {
	value          string
	found, written bool
}

func (t *memoryTxn) Get(_ context.Context, key string) (string, bool, error) {
	e, known := t.local[key]
	if !known {
		if err := t.guard.read(key); err != nil {
			return "", false, err
		}
		e.value, e.found = t.store.values.Get(key)
		t.local[key] = e
	}
	return e.value, e.found, nil
}

func (t *memoryTxn) Scan(_ context.Context, start, end string) ([]Item, error) {
	if err := t.guard.scan(start, end); err != nil {
		return nil, err
	}
	values := map[string]string{}
	t.store.values.Ascend(start, func(key, value string) bool {
		if key < end {
			values[key] = value
		}
		return key < end
	})
	for key, own := range t.local {
		switch {
		case !own.written || key < start || key >= end:
		case own.found:
			values[key] = own.value
		default:
			delete(values, key)
		}
	}
	return sorted(values), nil
}

func (t *memoryTxn) Put(key, value string) error {
	t.local[key] = entry{value: value, found: true, written: true}
	return nil
}

func (t *memoryTxn) Delete(key string) error {
	t.local[key] = entry{written: true}
	return nil
}

func (t *memoryTxn) Commit(context.Context) error {
	var writes []string
	for key, e := range t.local {
		if e.written {
			writes = append(writes, key)
		}
	}
	slices.Sort(writes) // so that the cycle is the same each time
	if err := t.guard.commit(writes); err != nil {
		return err
	}
	for _, key := range writes {
		if e := t.local[key]; e.found {
			t.store.values.Set(key, e.value)
		} else {
			t.store.values.Delete(key)
		}
	}
	return nil
}

func (t *memoryTxn) Rollback() { t.guard.rollback() }
