package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/wire"
)

// Pages start small, for callers that stop early, and grow.
const (
	firstPageKeys = 64
	maxPageKeys   = 4096
)

// Scan yields the keys in r with their values, in order, as changed by the
// transaction's writes before the loop began. An error is the last thing that
// it yields. It fetches page by page, so a result may be of any size.
//
// A scan reads every key of the span that it covers, absent ones too. If the
// limit or the loop ends it early, that span ends at the last key yielded. The
// loop may use the transaction.
func (tx *Tx) Scan(ctx context.Context, r Range) iter.Seq2[KeyValue, error] {
	return copies(tx.scan(ctx, r, withValues), pairOf)
}

func (tx *Tx) scan(ctx context.Context, r Range, d detail) iter.Seq2[wire.Item, error] {
	return func(yield func(wire.Item, error) bool) {
		s, err := tx.newScanner(ctx, r, d)
		if err != nil {
			yield(wire.Item{}, err)
			return
		}
		s.run(ctx, func(item wire.Item, err error) bool { return yield(item, tx.failIfCollected(err)) })
	}
}

func (tx *Tx) newScanner(ctx context.Context, r Range, d detail) (*scanner, error) {
	span, err := r.span()
	if err = errors.Join(tx.usable(), err); err != nil {
		return nil, err
	}
	if err := tx.freeze(ctx); err != nil {
		return nil, err
	}
	s := newScanner(tx.db, span, r, d)
	if tx.frozen != nil {
		s.usable, s.view = func(ctx context.Context) error { return cmp.Or(tx.usable(), expired(ctx)) }, *tx.frozen
		return s, nil
	}
	s.tx = tx
	s.writes, err = tx.writesWithSums(ctx, span, d)
	return s, err
}

// scanner is one run of a scan. Its bounds come in this order:
//
//	recorded ... at ... page.end ... safe ... end
//
// The caller has seen up to at, and the leader has found no cycle up to safe.
type scanner struct {
	direction
	db        *DB
	detail    detail
	at, end   []byte
	left      int // keys, or -1
	finished  bool
	page      *page
	pageKeys  int
	view      view
	safe      []byte
	exhausted bool // at has reached safe

	usable func(context.Context) error // for a fixed view, which needs no checks

	// For a transaction only.
	tx       *Tx
	writes   *btree.Map[string, []byte]
	position *wire.ReadSet
	recorded []byte
	checks   int // tx.checks after its own check
}

func newScanner(db *DB, span *wire.Span, r Range, d detail) *scanner {
	s := &scanner{direction: direction{r.Reverse}, db: db, detail: d, left: r.Limit, pageKeys: firstPageKeys, finished: span.Empty()}
	if r.Limit == 0 {
		s.left = -1
	}
	s.at, s.end = s.bounds(span)
	s.safe = s.end
	return s
}

func (s *scanner) run(ctx context.Context, yield func(wire.Item, error) bool) {
	for !s.finished {
		if err := s.prepare(ctx); err != nil {
			yield(wire.Item{}, err)
			return
		}
		if len(s.page.items) == 0 {
			s.advance(s.page.end)
			s.page = nil
			continue
		}
		item := s.page.items[0]
		s.page.items = s.page.items[1:]
		s.advance(s.past(item.Key))
		s.left--
		if !yield(item, nil) || s.left == 0 {
			return
		}
	}
}

func (s *scanner) advance(to []byte) {
	s.at, s.exhausted, s.finished = to, bytes.Equal(to, s.safe), bytes.Equal(to, s.end)
	if s.tx != nil {
		s.tx.scanning = s
	}
}

// prepare makes sure that there is a page, and that it may be shown.
func (s *scanner) prepare(ctx context.Context) error {
	for {
		if s.tx != nil {
			if err := s.check(ctx); err != nil {
				return err
			}
		}
		if s.page != nil {
			return nil
		}
		err := s.fetch(ctx)
		if s.tx == nil || !errors.Is(err, errCollected) {
			return err
		}
		s.tx.stopLookingBack()
		s.exhausted = true // so go on at a later position
	}
}

func (s *scanner) fetch(ctx context.Context) error {
	if s.usable != nil {
		if err := s.usable(ctx); err != nil {
			return err
		}
	}
	limit := s.pageKeys
	if s.left > 0 && s.pageKeys == firstPageKeys {
		limit = min(s.left, maxPageKeys)
	}
	s.pageKeys = min(4*s.pageKeys, maxPageKeys)
	p := &page{direction: s.direction, near: s.at, end: s.safe, detail: s.detail}
	if s.writes != nil {
		p.addWrites(s.writes, limit)
	}
	own := len(p.items)
	if err := s.db.storage.scan(ctx, p, s.view, limit); err != nil {
		return err
	}
	if s.detail == withModified && slices.ContainsFunc(p.items[own:], func(item wire.Item) bool { return item.Modified == 0 }) {
		return errNoModified
	}
	p.finish()
	s.page = p
	return nil
}

// check asks the leader how far the scan may go. Its answer holds until the
// transaction reads something else, which may be newer.
func (s *scanner) check(ctx context.Context) error {
	tx := s.tx
	if err := tx.usable(); err != nil {
		return err
	}
	if s.position != nil && !s.exhausted && s.checks == tx.checks {
		return nil
	}
	if err := tx.recordScan(); err != nil {
		return err
	}
	far := s.end
	if s.page != nil && len(s.page.items) > 0 {
		far = s.page.end
	} else {
		s.page = nil
	}
	c := &call{request: wire.Request{Op: wire.Op_OP_SCAN, Span: s.span(s.at, far), Reverse: s.reverse}}
	if err := tx.send(ctx, c); err != nil {
		return err
	}
	if err := tx.await(ctx, c); err != nil {
		return err
	}
	_, safe := s.bounds(c.reply.Span)
	if s.page != nil && (c.reply.Need > s.view.at || !bytes.Equal(safe, far)) {
		s.page, s.pageKeys = nil, firstPageKeys
	}
	s.safe, s.view = bytes.Clone(safe), view{at: c.reply.Stable, need: c.reply.Need}
	s.position, s.recorded, s.exhausted, s.checks = c.at, s.at, false, tx.checks
	return nil
}

// recordScan enters in the history what a scan has covered since its last
// check. Every request to the leader comes after it.
func (tx *Tx) recordScan() error {
	s := tx.scanning
	if s == nil {
		return nil
	}
	read := s.position.CloneVT()
	read.Span = s.span(s.recorded, s.at)
	if err := wire.CheckTxn(tx.bytes + read.Span.Bytes()); err != nil {
		return err
	}
	tx.bytes += read.Span.Bytes()
	tx.scanning, s.recorded = nil, s.at
	tx.db.leader.edit(func() { tx.history.reads = append(tx.history.reads, read) })
	return nil
}
