package consensus

import (
	"context"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/wire"
)

// Levels asks each other coordinator, voting or not, for the highest level that
// it knows. It returns them by name, with 0 for one that does not answer.
func (l *Lead) Levels(ctx context.Context) map[string]uint32 {
	levels := map[string]uint32{}
	for _, server := range serversOf(l.raft) {
		if server.ID == l.node.id {
			continue
		}
		var known uint32
		if conn, err := l.node.addresses.dial(ctx, link.Term, server); err == nil {
			known = max(conn.Peer.Level, wire.FirstLevel)
			conn.Close()
		}
		levels[memberOf(server).Name] = known
	}
	return levels
}
