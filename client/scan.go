package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/tidwall/btree"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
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
		s.run(ctx, func(item wire.Item, err error) bool { return yield(item, tx.failIfFinal(err)) })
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
	if s.writes.Len() == 0 {
		s.writes = nil
	}
	return s, err
}

// scanner is one run of a scan. Its bounds come in this order:
//
//	recorded ... at ... the page's end ... safe ... end
//
// The caller has seen up to at, and the leader has found no cycle up to safe.
type scanner struct {
	wire.Direction
	db        *DB
	detail    detail
	at, end   []byte
	left      int // keys, or -1
	finished  bool
	page      *wire.Page
	pageKeys  int
	view      fetch.View
	safe      []byte
	exhausted bool // at has reached safe

	usable func(context.Context) error // for a fixed view, which needs no checks

	// For a transaction only.
	tx       *Tx
	writes   *btree.Map[string, []byte] // nil if it has none
	first    *wire.Reply                // with a page that has not been taken yet
	position *wire.ReadSet
	recorded []byte
	checks   int // tx.checks after its own check
}

func newScanner(db *DB, span *wire.Span, r Range, d detail) *scanner {
	s := &scanner{Direction: wire.Direction{Reverse: r.Reverse}, db: db, detail: d, left: r.Limit, pageKeys: firstPageKeys, finished: span.Empty()}
	if r.Limit == 0 {
		s.left = -1
	}
	s.at, s.end = s.Bounds(span)
	s.safe = s.end
	return s
}

func (s *scanner) run(ctx context.Context, yield func(wire.Item, error) bool) {
	for !s.finished {
		if err := s.prepare(ctx); err != nil {
			yield(wire.Item{}, err)
			return
		}
		if len(s.page.Items) == 0 {
			_, far := s.Bounds(s.page.Span)
			s.advance(far)
			s.page = nil
			continue
		}
		item := s.page.Items[0]
		s.page.Items = s.page.Items[1:]
		s.advance(s.Past(item.Key))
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
		if s.usable != nil {
			if err := s.usable(ctx); err != nil {
				return err
			}
		}
		err := s.turnPage(ctx)
		if s.tx == nil || !errors.Is(err, fetch.ErrCollected) {
			return err
		}
		s.tx.stopLookingBack()
		s.exhausted = true // so go on at a later position
	}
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
	if s.page != nil && len(s.page.Items) > 0 {
		_, far = s.Bounds(s.page.Span)
	} else {
		s.page = nil
	}
	c := &call{request: wire.Request{Op: wire.Op_OP_SCAN, Span: s.Between(s.at, far), Reverse: s.Reverse}}
	if limit := s.limit(); s.position == nil && limit <= wire.SmallReadKeys {
		c.request.PageKeys, c.request.KeysOnly, c.request.OnlyPage = uint32(limit), s.detail == keysOnly, limit == s.left && s.writes == nil
	}
	if err := tx.send(ctx, c); err != nil {
		return err
	}
	if err := tx.await(ctx, c); err != nil {
		return err
	}
	_, safe := s.Bounds(c.reply.Span)
	if s.page != nil && (c.reply.Need > s.view.At || !bytes.Equal(safe, far)) {
		s.page, s.pageKeys = nil, firstPageKeys
	}
	s.safe, s.view = bytes.Clone(safe), viewOf(c.reply)
	if c.reply.Page != nil {
		s.first = c.reply
	}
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
	read.Span = s.Between(s.recorded, s.at)
	if err := wire.CheckTxn(tx.bytes + read.Span.Bytes()); err != nil {
		return err
	}
	tx.bytes += read.Span.Bytes()
	tx.scanning, s.recorded = nil, s.at
	tx.db.leader.edit(func() { tx.history.reads = append(tx.history.reads, read) })
	return nil
}
