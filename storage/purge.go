package storage

import (
	"bytes"
	"context"

	"github.com/sgtdb/sgt/internal/wire"
)

// purgeKeys is how many keys one transaction looks at.
const purgeKeys = 1 << 16

// purge removes the data of the slots that the node does not hold.
func (s *store) purge(ctx context.Context) error {
	s.mu.RLock()
	stray := s.present.Without(s.held)
	s.mu.RUnlock()
	if stray.Empty() {
		return nil
	}
	if err := s.flush(); err != nil { // the disk must stop claiming them first
		return err
	}
	for _, part := range []func(t *txn, from []byte) []byte{
		func(t *txn, from []byte) []byte {
			return t.purge(t.keys, from, func(key []byte) bool { return stray.Has(wire.SlotOf(key)) })
		},
		func(t *txn, from []byte) []byte {
			return t.purge(t.history, from, func(under []byte) bool { return stray.Has(wire.SlotOf(keyOf(under))) })
		},
	} {
		if err := s.updateAll(ctx, part); err != nil || ctx.Err() != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.present = s.present.Without(stray).Or(s.held)
	return nil
}

// updateAll runs step in one transaction after another, each time from the key
// that it returned, until that is nil or ctx ends. Flushes can come in between.
func (s *store) updateAll(ctx context.Context, step func(t *txn, from []byte) []byte) (err error) {
	for from := []byte{}; from != nil && err == nil && ctx.Err() == nil; {
		s.writing.Lock()
		err = s.update(func(t *txn) { from = step(t, from) })
		s.writing.Unlock()
	}
	return err
}

// purge drops doomed keys of c, from the key from on. It returns where to go on, or nil at the end.
func (t *txn) purge(c *chain, from []byte, doomed func(key []byte) bool) []byte {
	var keys [][]byte
	at := c.cursor()
	r := at.seek(from)
	for examined := 0; r.key != nil && examined < purgeKeys; r, examined = at.next(), examined+1 {
		if doomed(r.key) {
			keys = append(keys, r.key)
		}
	}
	for _, key := range keys {
		if t.full() {
			return bytes.Clone(key)
		}
		c.edit(key, func(body []byte) []byte {
			t.drop(decodeVersion(body))
			return nil
		})
	}
	return bytes.Clone(r.key)
}
