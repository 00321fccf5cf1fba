package backend

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/k3s-io/kine/pkg/server"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/sgtdb/sgt/client"
)

const maxLeaseSeconds = 9_000_000_000 // as in etcd

// write is a change to one object, on a condition.
type write struct {
	name string
	// applies gets the object as it is, or nil if there is none.
	applies func(old *object) bool

	deletes bool
	value   []byte
	lease   int64
}

// outcome is what became of a write.
type outcome struct {
	applied  bool
	revision int64            // of the write, or else one at which old was the object
	old      *server.KeyValue // nil if there was none
}

// Create adds an object, unless it exists.
func (b *Backend) Create(ctx context.Context, name string, value []byte, lease int64) (int64, error) {
	out, err := b.apply(ctx, write{name: name, value: value, lease: lease, applies: func(old *object) bool { return old == nil }})
	if err == nil && !out.applied {
		err = server.ErrKeyExists // which kine compares with ==
	}
	return out.revision, err
}

// Update replaces an object that is at revision. If it is not, Update returns it as it is.
func (b *Backend) Update(ctx context.Context, name string, value []byte, revision, lease int64) (int64, *server.KeyValue, bool, error) {
	out, err := b.apply(ctx, write{name: name, value: value, lease: lease, applies: func(old *object) bool {
		return old != nil && old.revision == revision
	}})
	if out.applied {
		return out.revision, nil, true, nil
	}
	return out.revision, out.old, false, err
}

// Delete removes an object that is at revision, or at any if that is 0. If it is not, Delete returns it as it is.
func (b *Backend) Delete(ctx context.Context, name string, revision int64) (int64, *server.KeyValue, bool, error) {
	out, err := b.apply(ctx, write{name: name, deletes: true, applies: func(old *object) bool {
		return old != nil && (revision == 0 || old.revision == revision)
	}})
	if out.applied {
		out.old.ModRevision = out.revision // kine looks for the old value just before this
	}
	return out.revision, out.old, out.applied, err
}

func (w write) check() error {
	switch {
	case w.name == "":
		return rpctypes.ErrGRPCEmptyKey
	case len(w.name) > maxNameBytes:
		return fmt.Errorf("%w: a key of %d bytes, and the limit is %d", client.ErrTooLarge, len(w.name), maxNameBytes)
	case len(w.value) > maxObjectBytes:
		return rpctypes.ErrGRPCRequestTooLarge
	case w.lease < 0 || w.lease > maxLeaseSeconds:
		return rpctypes.ErrGRPCLeaseNotFound
	}
	return nil
}

// apply takes two round trips: a read, and the commit.
func (b *Backend) apply(ctx context.Context, w write) (outcome, error) {
	if err := w.check(); err != nil {
		return outcome{}, err
	}
	size := int64(len(w.value))
	if err := b.writtenBytes.Acquire(ctx, size); err != nil {
		return outcome{}, err
	}
	defer b.writtenBytes.Release(size)
	var (
		out  outcome
		last *client.Tx
	)
	before := b.feed.head()
	err := b.db.Update(ctx, func(tx *client.Tx) error {
		tx.SetLabel("kine")
		last, out = tx, outcome{revision: before}
		old, err := b.keys.current(ctx, tx, w.name)
		if old != nil {
			out.revision = max(before, old.revision)
			out.old, err = b.keys.whole(ctx, tx, old)
		}
		if err != nil || !w.applies(old) {
			return err
		}
		out.applied = true
		if old != nil {
			err = b.keys.retire(tx, old, out.old.Value)
		}
		if w.deletes {
			return cmp.Or(err, tx.Delete(b.keys.now(w.name)))
		}
		return cmp.Or(err, b.keys.put(tx, w, out.old))
	})
	if err != nil {
		return outcome{}, err
	}
	if out.applied {
		out.revision = int64(last.Position())
	}
	return out, nil
}

// entryGetter is a transaction or a snapshot.
type entryGetter interface {
	GetEntry(ctx context.Context, key []byte) (client.Entry, error)
}

// current returns nil if there is no such object.
func (l layout) current(ctx context.Context, from entryGetter, name string) (*object, error) {
	key := l.now(name)
	entry, err := from.GetEntry(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	r, err := decodeRecord(key, entry.Value)
	if err != nil {
		return nil, err
	}
	return &object{record: r, name: name, revision: int64(entry.Modified)}, nil
}

// retire files old in the past. It writes the tail again, so that the commit has all that a watcher needs.
func (l layout) retire(tx *client.Tx, old *object, value []byte) error {
	err := tx.Put(l.past(old.name, old.revision), old.encode())
	if old.tail != "" {
		err = cmp.Or(err, tx.Put(l.key(tailKeys, old.tail), value[len(old.head):]))
	}
	if old.lease > 0 {
		err = cmp.Or(err, tx.Delete(l.due(old.deadline, old.name)))
	}
	return err
}

// put writes the successor of old, which may be nil.
func (l layout) put(tx *client.Tx, w write, old *server.KeyValue) (err error) {
	r := record{version: 1, lease: w.lease, head: w.value}
	if old != nil {
		r.created, r.version = old.CreateRevision, old.Version+1
	}
	if len(w.value) > maxHeadBytes {
		r.head, r.tail = w.value[:maxHeadBytes], rand.Text()
		err = tx.Put(l.key(tailKeys, r.tail), w.value[maxHeadBytes:])
	}
	if w.lease > 0 {
		r.deadline = time.Now().UnixMilli() + 1000*w.lease
		err = cmp.Or(err, tx.Put(l.due(r.deadline, w.name), nil))
	}
	return cmp.Or(err, tx.Put(l.now(w.name), r.encode()))
}
