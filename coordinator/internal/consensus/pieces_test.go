package consensus

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/hashicorp/raft"
)

func FuzzEntriesComeBackFromTheirPieces(f *testing.F) {
	f.Add(uint32(0), uint32(largeBytes+1), uint32(5*pieceBytes))
	f.Fuzz(func(t *testing.T, a, b, c uint32) {
		var entries []*raft.Log
		for i, size := range []uint32{a, b, c} {
			data := bytes.Repeat([]byte("0123456"), 2*largeBytes/7+1)[:size%(2*largeBytes)]
			entries = append(entries, &raft.Log{Index: uint64(i + 1), Term: 7, Data: data})
		}
		pieces := cutEntries(entries)
		if slices.ContainsFunc(pieces, isLarge) || !reflect.DeepEqual(joinEntries(pieces), entries) {
			t.Errorf("entries of %d, %d and %d bytes", a, b, c)
		}
	})
}
