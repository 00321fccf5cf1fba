package backend

import (
	"context"
	"iter"
	"math"

	"github.com/k3s-io/kine/pkg/server"

	"github.com/sgtdb/sgt/client"
)

// view is the objects as they were at a revision.
type view struct {
	*client.Snapshot
	keys              layout
	revision, present int64
}

// view opens a view, of the present if revision is not above 0. The caller must close it.
func (b *Backend) view(ctx context.Context, revision int64) (*view, error) {
	snap, err := b.snapshot(ctx, b.keys.all(""))
	if err != nil {
		return nil, err
	}
	present := int64(snap.Position())
	b.feed.want(present) // the API server is about to wait for its watches to get there
	v := &view{Snapshot: snap, keys: b.keys, revision: present, present: present}
	if revision > 0 {
		v.revision = revision
	}
	if err := v.check(ctx); err != nil {
		snap.Close()
		return nil, err
	}
	return v, nil
}

func (v *view) check(ctx context.Context) error {
	switch {
	case v.revision == v.present:
		return nil
	case v.revision > v.present:
		return server.ErrFutureRev
	}
	f, err := v.keys.floor(ctx, v)
	if err == nil && v.revision < f.revision {
		return server.ErrCompacted
	}
	return err
}

// version is an object, and the revision that ended it.
type version struct {
	object
	until int64
}

// objects yields those with the names n, in order: up to limit of them, unless that is 0.
func (v *view) objects(ctx context.Context, n names, limit int64) iter.Seq2[*object, error] {
	now := n.keys(v.keys.all(nowKeys), v.keys.now)
	if v.revision == v.present {
		now.Limit = int(limit)
	}
	versions := parsed(v.Entries(ctx, now), v.keys.parseNowEntry)
	if v.revision < v.present {
		past := n.keys(v.keys.all(pastKeys), v.keys.pastStart)
		versions = mergedByName(versions, parsed(v.Entries(ctx, past), v.keys.parsePastEntry))
	}
	return func(yield func(*object, error) bool) {
		var yielded int64
		for ver, err := range versions {
			if err != nil {
				yield(nil, err)
				return
			}
			if v.revision < ver.revision || v.revision >= ver.until {
				continue
			}
			yielded++
			if !yield(&ver.object, nil) || yielded == limit {
				return
			}
		}
	}
}

// keyValues is objects, as kine knows them.
func (v *view) keyValues(ctx context.Context, n names, limit int64, keysOnly bool) iter.Seq2[*server.KeyValue, error] {
	return parsed(v.objects(ctx, n, limit), func(o *object) (*server.KeyValue, error) {
		if keysOnly {
			return o.withoutValue(), nil
		}
		return v.keys.whole(ctx, v, o)
	})
}

func (l layout) parseNowEntry(e client.Entry) (*version, error) {
	name, _ := l.cut(nowKeys, e.Key)
	r, err := decodeRecord(e.Key, e.Value)
	return &version{object{r, string(name), int64(e.Modified)}, math.MaxInt64}, err
}

func (l layout) parsePastEntry(e client.Entry) (*version, error) {
	name, revision, err := l.parsePast(e.Key)
	if err != nil {
		return nil, err
	}
	r, err := decodeRecord(e.Key, e.Value)
	return &version{object{r, name, revision}, int64(e.Modified)}, err
}

// parsed ends after the first error.
func parsed[From, To any](all iter.Seq2[From, error], parse func(From) (*To, error)) iter.Seq2[*To, error] {
	return func(yield func(*To, error) bool) {
		for from, err := range all {
			var to *To
			if err == nil {
				to, err = parse(from)
			}
			if !yield(to, err) || err != nil {
				return
			}
		}
	}
}

// mergedByName yields an error as soon as it has one, and its loop must then end.
func mergedByName(a, b iter.Seq2[*version, error]) iter.Seq2[*version, error] {
	return func(yield func(*version, error) bool) {
		next, stop := iter.Pull2(b)
		defer stop()
		other, otherErr, more := next()
		for ver, err := range a {
			for err == nil && more && (otherErr != nil || other.name < ver.name) {
				if !yield(other, otherErr) {
					return
				}
				other, otherErr, more = next()
			}
			if !yield(ver, err) {
				return
			}
		}
		for more && yield(other, otherErr) {
			other, otherErr, more = next()
		}
	}
}
