package replay

import (
	"bytes"
	"context"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/engine"
)

// Memory returns a store that is the engine with its values in memory.
func Memory() Store { return &memory{engine: engine.New(0)} }

type memory struct {
	engine *engine.Engine
	values btree.Map[string, string]
}

func (m *memory) Begin(n int) Txn {
	return &memoryTxn{store: m, id: engine.ID{N: uint64(n)}, local: map[string]entry{}}
}

func (*memory) Close(context.Context) error { return nil }

type memoryTxn struct {
	store *memory
	id    engine.ID
	live  *engine.Txn // nil until the first check
	local map[string]entry
}

// entry is a key that a transaction has got or written.
type entry struct {
	value          string
	found, written bool
}

func (t *memoryTxn) started() *engine.Txn {
	if t.live == nil {
		t.live = t.store.engine.Begin(t.id)
	}
	return t.live
}

func (t *memoryTxn) Get(_ context.Context, key string) (string, bool, error) {
	e, known := t.local[key]
	if !known {
		if cycle := t.store.engine.Read(t.started(), []byte(key)); cycle != nil {
			return "", false, engineConflict(cycle)
		}
		e.value, e.found = t.store.values.Get(key)
		t.local[key] = e
	}
	return e.value, e.found, nil
}

func (t *memoryTxn) Scan(_ context.Context, start, end string) ([]Item, error) {
	e := t.store.engine
	for from := start; from < end; {
		safe, cycle := e.Scan(t.started(), engine.Span{Start: from, End: end}, false)
		if cycle != nil {
			return nil, engineConflict(cycle)
		}
		e.Scanned(t.live, safe, e.Position())
		from = safe.End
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
	var writes [][]byte
	for key, e := range t.local {
		if e.written {
			writes = append(writes, []byte(key))
		}
	}
	slices.SortFunc(writes, bytes.Compare) // so that the cycle is the same each time
	seq, cycle := t.store.engine.Commit(t.started(), writes...)
	if cycle != nil {
		return engineConflict(cycle)
	}
	t.store.engine.Collect(seq)
	for _, key := range writes {
		if e := t.local[string(key)]; e.found {
			t.store.values.Set(string(key), e.value)
		} else {
			t.store.values.Delete(string(key))
		}
	}
	return nil
}

func (t *memoryTxn) Rollback() {
	if t.live != nil {
		t.store.engine.Abort(t.live)
	}
}

func engineConflict(cycle engine.Cycle) *Conflict {
	edges := make([]Edge, len(cycle))
	for i, e := range cycle {
		edges[i] = Edge{int(e.From.N), int(e.To.N), e.Kind, e.Key}
	}
	return &Conflict{edges}
}
