package httpapi

import (
	"context"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

// snapshotMark begins the id of a snapshot, so that none passes for a transaction.
const snapshotMark = "s"

type snapshotReply struct {
	ID       string `json:"id"`
	Position uint64 `json:"position"`
}

func (a *API) openSnapshot(ctx context.Context, c *call) error {
	request, err := parse[rangeRequest](c.takeBody(), c.memory)
	if err != nil {
		return err
	}
	r, err := request.decode(c.encoding)
	if err != nil {
		return err
	}
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	snapshot, err := db.Snapshot(ctx, r)
	if err != nil {
		return err
	}
	t := &txn{id: snapshotMark + db.Begin().ID(), source: boundedSnapshot{snapshot, &wire.Span{Start: r.Start, End: r.End}}, snapshot: snapshot}
	if err = a.add(ctx, t); err != nil {
		snapshot.Close()
	}
	return answer(c, snapshotReply{t.id, snapshot.Position()}, err)
}

// boundedSnapshot makes a key outside the snapshot the caller's error.
type boundedSnapshot struct {
	*client.Snapshot
	span *wire.Span
}

func (s boundedSnapshot) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	for _, key := range keys {
		if !s.span.Contains(key) {
			return nil, badRequest.because("the key %.200q is outside the snapshot's range", key)
		}
	}
	return s.Snapshot.GetMany(ctx, keys...)
}
