package load

import (
	"context"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// openSnapshot needs a db that nobody else uses meanwhile, to know the snapshot's id.
func (l *Load) openSnapshot(ctx context.Context, db *client.DB, prefix string) (*attempt, *client.Snapshot, error) {
	a := newAttempt(nextID(db), l.Now)
	a.Committing, a.Vague, a.MayRepeat = a.Began, []string{prefix}, true
	snapshot, err := db.Snapshot(ctx, client.Prefix([]byte(prefix)))
	return a, snapshot, err
}

// Snapshot opens a snapshot for a fault's own check, with a client of its own. It
// is recorded, since it can be on the cycles of others.
func (l *Load) Snapshot(ctx context.Context, db *client.DB, prefix string) (*client.Snapshot, error) {
	a, snapshot, err := l.openSnapshot(ctx, db, prefix)
	a.Outcome, a.Ended = trace.Unknown, l.Now()
	l.keep(a.Txn)
	return snapshot, err
}

// snapshotRead is all that a snapshot held.
type snapshotRead struct {
	attempt  *attempt
	position uint64
	values   map[string][]int64
}

// readSnapshot waits before it reads, so that storage must keep old versions.
func (l *Load) readSnapshot(ctx context.Context, random *rand.Rand, db *client.DB, prefix string) (read snapshotRead, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	a, snapshot, err := l.openSnapshot(ctx, db, prefix)
	defer l.keep(a.Txn)
	if l.judge(Errors, a.end(ctx, err)); err != nil {
		a.Outcome = trace.Unknown
		return read, false
	}
	defer snapshot.Close()
	a.Started = a.Ended
	dawdle(ctx, random, 5*l.cfg.Pace)
	values, err := a.scan(ctx, snapshot, prefix)
	l.expect(Errors, err == nil || ctx.Err() != nil, "a snapshot could not be read: %w", err)
	return snapshotRead{a, snapshot.Position(), values}, err == nil
}

// nextID returns the name that db's next snapshot will have in cycles, if
// nobody else uses db. Snapshots and transactions are numbered together.
func nextID(db *client.DB) string {
	tx := db.Begin()
	defer tx.Rollback()
	return idAfter(tx.ID())
}

func idAfter(id string) string {
	name, number, _ := strings.Cut(id, "-")
	n, _ := strconv.Atoi(number) // a wrong name fails the check of cycles
	return name + "-" + strconv.Itoa(n+1)
}
