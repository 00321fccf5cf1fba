package client_test

import (
	"bytes"
	"testing"

	"github.com/sgtdb/sgt/client"
)

func TestAfterIsTheRestOfTheRange(t *testing.T) {
	keys := [][]byte{nil, {0}, {1}, {1, 0}, {1, 0, 0}, {1, 1}, {2}, {0xff}}
	holds := func(r client.Range, key []byte) bool {
		return bytes.Compare(r.Start, key) <= 0 && (len(r.End) == 0 || bytes.Compare(key, r.End) < 0)
	}
	check := func(r client.Range, beyond int) {
		for _, last := range keys {
			rest := r.After(last)
			for _, key := range keys[1:] {
				want := holds(r, key) && (last == nil || bytes.Compare(key, last) == beyond)
				if holds(rest, key) != want || rest.Limit != r.Limit || rest.Reverse != r.Reverse {
					t.Fatalf("%v after %v is %v; should it hold %v: %v", r, last, rest, key, want)
				}
			}
		}
	}
	for _, start := range keys {
		for _, end := range keys {
			check(client.Range{Start: start, End: end, Limit: 3}, 1)
			check(client.Range{Start: start, End: end, Reverse: true}, -1)
		}
	}
}
