package client

import (
	"bytes"
	"context"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// Pages start small, for callers that stop early, and grow.
	firstPageKeys = 64
	maxPageKeys   = 4096
	maxPageBytes  = 8 << 20
	// What a node sends beyond the end of the page is wasted, so values longer
	// than scanValueBytes are fetched once that end is known.
	scanValueBytes = 16 << 10
)

// limit returns the keys of the next page. The transaction's own deletes may hide any
// number, so with those it goes on growing.
func (s *scanner) limit() int {
	if s.left > 0 && (s.pageKeys == firstPageKeys || s.writes == nil) {
		return min(s.left, maxPageKeys)
	}
	return s.pageKeys
}

// turnPage gets the next page: the one that the leader has sent, or else from storage.
func (s *scanner) turnPage(ctx context.Context) error {
	page := ownWrites(s.writes, wire.Page{Direction: s.Direction, Span: s.Between(s.at, s.safe)}, s.limit())
	stored, err := s.stored(ctx, page.Span)
	if err != nil {
		return err
	}
	if s.detail == withModified && slices.ContainsFunc(stored.Items, func(item wire.Item) bool { return item.Modified == 0 }) {
		return errNoModified
	}
	if s.writes != nil {
		stored.Span, stored.Items = stored.Span.Within(page.Span), append(page.Items, stored.Items...)
		stored.Sort()
		stored.Trim()
	}
	s.page, s.pageKeys = &stored, min(4*s.pageKeys, maxPageKeys)
	return nil
}

// ownWrites fills p with up to limit of writes, which may be nil.
func ownWrites(writes *btree.Map[string, []byte], p wire.Page, limit int) wire.Page {
	visit := func(name string, value []byte) bool {
		key := []byte(name)
		if !p.Span.Contains(key) {
			return p.Reverse && bytes.Equal(key, p.Span.End)
		}
		p.Items = append(p.Items, wire.Item{Record: wire.Record{Key: key, Value: value, Deleted: value == nil}})
		return len(p.Items) < limit
	}
	switch {
	case writes == nil:
	case !p.Reverse:
		writes.Ascend(string(p.Span.Start), visit)
	case len(p.Span.End) == 0:
		writes.Reverse(visit)
	default:
		writes.Descend(string(p.Span.End), visit)
	}
	p.Keep(limit)
	return p
}

// stored returns a page of what is committed, from the near end of span.
func (s *scanner) stored(ctx context.Context, span *wire.Span) (wire.Page, error) {
	if reply := s.first; reply != nil {
		s.first = nil
		items := make([]wire.Item, 0, len(reply.Modified))
		return wire.Page{Direction: s.Direction, Span: reply.Page, Items: slices.AppendSeq(items, reply.Items().All())}, nil
	}
	q := wire.Query{Direction: s.Direction, Span: span, Limit: s.limit(), Bytes: maxPageBytes, ValueBytes: scanValueBytes, KeysOnly: s.detail == keysOnly}
	page, err := s.db.storage.Scan(ctx, s.view, q)
	if err != nil || q.KeysOnly {
		return page, err
	}
	return page, s.db.complete(ctx, s.view, page.Items)
}
