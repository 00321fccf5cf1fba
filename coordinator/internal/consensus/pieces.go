package consensus

import (
	"bytes"
	"errors"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/link"
)

// Raft's decoder grows a byte slice by pieceBytes at a time, and copies it each
// time: 500 MiB for one entry of 16. So an entry over largeBytes travels in pieces,
// on a channel of its own, which an older node refuses.
const (
	pieceBytes = 256 << 10
	largeBytes = 4 * pieceBytes
)

func isLarge(entry *raft.Log) bool { return len(entry.Data) > largeBytes }

// send makes one call.
func (t *transport) send(id raft.ServerID, target raft.ServerAddress, req raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	if slices.ContainsFunc(req.Entries, isLarge) {
		cut := req
		cut.Entries = cutEntries(req.Entries)
		if err := t.pieces.AppendEntries(id, target, &cut, resp); !errors.As(err, new(*link.RefusedError)) {
			return err
		}
	}
	return t.NetworkTransport.AppendEntries(id, target, &req, resp)
}

// cutEntries gives each piece its entry's index.
func cutEntries(entries []*raft.Log) (pieces []*raft.Log) {
	for _, entry := range entries {
		if !isLarge(entry) {
			pieces = append(pieces, entry)
			continue
		}
		for data := range slices.Chunk(entry.Data, pieceBytes) {
			piece := *entry
			piece.Data = data
			pieces = append(pieces, &piece)
		}
	}
	return pieces
}

func joinEntries(pieces []*raft.Log) (entries []*raft.Log) {
	for len(pieces) > 0 {
		entry := *pieces[0]
		var data [][]byte
		for ; len(pieces) > 0 && pieces[0].Index == entry.Index; pieces = pieces[1:] {
			data = append(data, pieces[0].Data)
		}
		if len(data) > 1 {
			entry.Data = bytes.Join(data, nil)
		}
		entries = append(entries, &entry)
	}
	return entries
}
