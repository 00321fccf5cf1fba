package turns

import (
	"bytes"
	"slices"
)

// Obstacle names one of those that a held commit or a waiting turn has just begun
// to wait for, and a key on which the two clash. Either of t and h may be nil.
// The key is nil if neither waits.
func (tb *Table[W]) Obstacle(t *Turn[W], h *Hold[W]) (other W, key []byte) {
	if h != nil && !h.ended {
		if by := tb.blocker(h.own, h.writes); by != nil {
			return by.waiter, tb.claims.readAmong(by, h.writes)
		}
	}
	if t == nil || t.ended || t.granted != 0 {
		return other, nil
	}
	for by := range tb.claims.clashing(t) {
		if by.olderThan(t) || by.granted != 0 {
			key = tb.claims.readAmong(t, by.writes)
			if key == nil {
				key = tb.claims.readAmong(by, t.writes)
			}
			return by.waiter, key
		}
	}
	for _, held := range tb.holds {
		key = tb.claims.readAmong(t, held.writes)
		if key != nil && !held.own.olderThan(t) {
			return held.waiter, key
		}
	}
	return other, nil
}

// readAmong returns one of the sorted keys that t claims as a read, or nil.
func (x *index[W]) readAmong(t *Turn[W], keys [][]byte) []byte {
	x.visits += 1 + min(len(keys), len(t.reads)) + len(t.spans)
	if len(keys) < len(t.reads) { // a turn of many reads may hold many small commits
		for _, key := range keys {
			if c := x.byKey[string(key)]; c != nil && slices.Contains(c.readers, t) {
				return key
			}
		}
	} else {
		for _, key := range t.reads {
			if _, found := slices.BinarySearchFunc(keys, key, bytes.Compare); found {
				return key
			}
		}
	}
	for _, s := range t.spans {
		if i, _ := slices.BinarySearchFunc(keys, s.Start, bytes.Compare); i < len(keys) && s.Contains(keys[i]) {
			return keys[i]
		}
	}
	return nil
}
