package backend

import (
	"cmp"
	"context"
	"errors"

	"github.com/k3s-io/kine/pkg/server"

	"github.com/sgtdb/sgt/client"
)

// sweptAtOnce is how many past records one snapshot looks at, and so the most that one transaction deletes.
const sweptAtOnce = 500

// floor says how far back the past records are complete.
type floor struct {
	revision int64 // the oldest that can be read
	origin   int64 // the Modified of originKey when it was set
}

func (l layout) floor(ctx context.Context, from getter) (f floor, _ error) {
	key := l.key(floorKey, "")
	data, err := from.Get(ctx, key)
	if err != nil {
		return f, err
	}
	if _, ok := cutNumbers(data, &f.revision, &f.origin); !ok {
		return f, foreign(key)
	}
	return f, nil
}

func (l layout) setFloor(tx *client.Tx, f floor) error {
	return tx.Put(l.key(floorKey, ""), appendNumbers(nil, f.revision, f.origin))
}

// adopt gives a new prefix its origin and its floor. A restore gives each key a new
// Modified, which makes the past records meaningless, so adopt then raises the floor over them.
func (b *Backend) adopt(ctx context.Context) error {
	key := b.keys.key(originKey, "")
	err := b.db.Update(ctx, func(tx *client.Tx) error {
		_, err := tx.Get(ctx, key)
		if errors.Is(err, client.ErrNotFound) {
			return tx.Put(key, nil)
		}
		return err
	})
	if err != nil {
		return err
	}
	snap, err := b.snapshot(ctx, b.keys.all(""))
	if err != nil {
		return err
	}
	defer snap.Close()
	origin, err := snap.GetEntry(ctx, key)
	if err != nil {
		return err
	}
	return b.db.Update(ctx, func(tx *client.Tx) error {
		f, err := b.keys.floor(ctx, tx)
		switch {
		case errors.Is(err, client.ErrNotFound):
			return b.keys.setFloor(tx, floor{origin: int64(origin.Modified)})
		case err == nil && f.origin != int64(origin.Modified):
			return b.keys.setFloor(tx, floor{revision: int64(snap.Position()), origin: int64(origin.Modified)})
		}
		return err
	})
}

// Compact gives up the revisions before the given one, and returns the present one. The API
// server calls it every five minutes. What an interrupted call leaves, the next deletes.
func (b *Backend) Compact(ctx context.Context, revision int64) (int64, error) {
	if err := b.compaction.Acquire(ctx, 1); err != nil {
		return 0, err
	}
	defer b.compaction.Release(1)
	present, _, err := b.revisions(ctx)
	if err != nil {
		return 0, err
	}
	if revision > present {
		return 0, server.ErrFutureRev
	}
	err = b.db.Update(ctx, func(tx *client.Tx) error {
		f, err := b.keys.floor(ctx, tx)
		if err != nil {
			return err
		}
		if revision <= f.revision {
			return server.ErrCompacted
		}
		f.revision = revision
		return b.keys.setFloor(tx, f)
	})
	page := b.keys.all(pastKeys)
	page.Limit = sweptAtOnce
	for more := true; more && err == nil; {
		var last []byte
		last, err = b.sweep(ctx, page, revision)
		page, more = page.After(last), last != nil
	}
	return present, err
}

// sweep deletes the past records in page that had ended by revision, and returns the last key that
// it has looked at. Such records never change, so its transaction reads nothing and conflicts with nobody.
func (b *Backend) sweep(ctx context.Context, page client.Range, revision int64) (last []byte, _ error) {
	snap, err := b.snapshot(ctx, page)
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	var ended [][]byte
	for entry, err := range snap.Entries(ctx, page) {
		if err != nil {
			return nil, err
		}
		last = entry.Key
		if int64(entry.Modified) > revision {
			continue
		}
		r, err := decodeRecord(entry.Key, entry.Value)
		if err != nil {
			return nil, err
		}
		ended = append(ended, entry.Key)
		if r.tail != "" {
			ended = append(ended, b.keys.key(tailKeys, r.tail))
		}
	}
	return last, b.db.Update(ctx, func(tx *client.Tx) (err error) {
		tx.SetLabel("kine compaction")
		for _, key := range ended {
			err = cmp.Or(err, tx.Delete(key))
		}
		return err
	})
}
