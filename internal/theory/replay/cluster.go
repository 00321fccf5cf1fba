package replay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/theory/precedence"
)

const (
	// callTimeout outlasts an election, and keeps a lost cluster from hanging a run.
	callTimeout = 15 * time.Second
	// cleanupKeys are deleted in one transaction.
	cleanupKeys = 4096
)

// inCluster returns a store in db's cluster, under a fresh random prefix. Other
// clients change no outcome unless they touch that prefix, as a scan or a
// snapshot of everything does.
func inCluster(db *client.DB) Store {
	return &clusterStore{db: db, prefix: "sgt-replay/" + rand.Text() + "/", numbers: map[string]int{}, dirty: map[string]bool{}}
}

type clusterStore struct {
	db      *client.DB
	prefix  string
	numbers map[string]int  // by Tx.ID
	dirty   map[string]bool // keys that a commit may have put
}

func (s *clusterStore) key(name string) []byte { return []byte(s.prefix + name) }

func (s *clusterStore) name(key []byte) string { return strings.TrimPrefix(string(key), s.prefix) }

func (s *clusterStore) Begin(n int) Txn {
	tx := s.db.Begin()
	s.numbers[tx.ID()] = n
	return &clusterTxn{store: s, tx: tx}
}

func (s *clusterStore) Close(ctx context.Context) error {
	for names := range slices.Chunk(slices.Collect(maps.Keys(s.dirty)), cleanupKeys) {
		if err := s.remove(context.WithoutCancel(ctx), names); err != nil {
			return fmt.Errorf("keys that begin with %q may be left in the cluster: %w", s.prefix, err)
		}
	}
	return nil
}

func (s *clusterStore) remove(ctx context.Context, names []string) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return s.db.Update(ctx, func(tx *client.Tx) error {
		for _, name := range names {
			if err := tx.Delete(s.key(name)); err != nil {
				return err
			}
		}
		return nil
	})
}

// translate turns the client's conflict into a *Conflict, and leaves other errors.
func (s *clusterStore) translate(err error) error {
	conflict, ok := errors.AsType[*client.ConflictError](err)
	if !ok {
		return err
	}
	edges := make(precedence.Cycle, len(conflict.Cycle))
	for i, e := range conflict.Cycle {
		edges[i] = precedence.Edge{From: s.number(e.From), To: s.number(e.To), Kind: e.Kind, Key: s.name(e.Key)}
	}
	return &Conflict{edges}
}

func (s *clusterStore) number(id string) int {
	if n, ok := s.numbers[id]; ok {
		return n
	}
	return Outsider
}

type clusterTxn struct {
	store *clusterStore
	tx    *client.Tx
	put   []string
}

func (t *clusterTxn) Get(ctx context.Context, key string) (string, bool, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	value, err := t.tx.Get(ctx, t.store.key(key))
	if errors.Is(err, client.ErrNotFound) {
		return "", false, nil
	}
	return string(value), err == nil, t.store.translate(err)
}

func (t *clusterTxn) Scan(ctx context.Context, start, end string) ([]Item, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var items []Item
	for kv, err := range t.tx.Scan(ctx, client.Range{Start: t.store.key(start), End: t.store.key(end)}) {
		if err != nil {
			return nil, t.store.translate(err)
		}
		items = append(items, Item{t.store.name(kv.Key), string(kv.Value)})
	}
	return items, nil
}

func (t *clusterTxn) Put(key, value string) error {
	t.put = append(t.put, key)
	return t.tx.Put(t.store.key(key), []byte(value))
}

func (t *clusterTxn) Delete(key string) error { return t.tx.Delete(t.store.key(key)) }

func (t *clusterTxn) Commit(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := t.tx.Commit(ctx)
	if err == nil || errors.Is(err, client.ErrUnknownOutcome) {
		for _, key := range t.put {
			t.store.dirty[key] = true
		}
	}
	return t.store.translate(err)
}

func (t *clusterTxn) Rollback() { t.tx.Rollback() }
