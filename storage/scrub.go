package storage

import (
	"bytes"
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/link"
)

// The scrub reads every record and value, to find damage while a sibling still has
// a good copy. It reads 4 MiB a second, and rests ten times as long as a pass took.
const (
	scrubBytes     = 256 << 10
	scrubEvery     = time.Second / 16
	scrubRestRatio = 10
	scrubLeastRest = 10 * time.Second
)

func (s *Storage) scrubLoop(ctx context.Context) error {
	for again := true; again; {
		began := time.Now()
		err := s.store.scrub(func(read int) bool { return link.Sleep(ctx, scrubEvery*time.Duration(read)/scrubBytes) })
		if err != nil && !s.noteDamage(err) {
			return err
		}
		again = link.Sleep(ctx, max(scrubRestRatio*time.Since(began), scrubLeastRest))
	}
	return nil
}

// scrub makes one pass. After each step, pause hears the bytes read, and may end it.
func (s *store) scrub(pause func(read int) bool) error {
	for _, part := range []func(*txn) *chain{func(t *txn) *chain { return t.keys }, func(t *txn) *chain { return t.history }} {
		for from := []byte{}; from != nil; {
			read := 0
			err := s.disk.view(func(t *txn) {
				var value []byte
				c := part(t).cursor()
				r := c.seek(from)
				for ; r.key != nil && read < scrubBytes; r = c.next() {
					value = t.appendValue(value[:0], decodeVersion(r.body))
					read += len(r.key) + recordHead + len(value)
				}
				from = bytes.Clone(r.key)
			})
			if err != nil || !pause(read) {
				return err
			}
		}
	}
	return nil
}

// proveLoop meets the leader's demands for proof.
func (s *Storage) proveLoop(ctx context.Context) error {
	for s.store.proveSoon.Wait(ctx) {
		id := s.store.prove.Load()
		if id == 0 {
			continue
		}
		_ = s.local(s.store.scrub(func(int) bool { return ctx.Err() == nil })) // the report tells of damage
		if s.local(s.store.flush()) == nil && ctx.Err() == nil {
			s.store.proved.Store(id)
			s.store.reportSoon.Ring()
		}
	}
	return nil
}
