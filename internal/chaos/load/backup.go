package load

import (
	"bytes"
	"context"
	"strings"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
	"github.com/sgtdb/sgt/internal/ops/backup"
	"github.com/sgtdb/sgt/internal/ops/bulk"
)

// Backup does what "sgt backup" does, with a client of its own. The file must verify,
// and what went into it is checked like any snapshot.
func (l *Load) Backup(run context.Context, db *client.DB) {
	a := newAttempt(nextID(db), l.Now)
	a.Committing, a.Vague, a.Outcome = a.Began, []string{""}, trace.Unknown
	var file bytes.Buffer
	var total int64
	err := bulk.Cluster{DB: db, Patience: patience}.Read(run, nil, func(c bulk.Contents) error {
		a.Outcome, a.Started, a.Ended = trace.Committed, l.Now(), l.Now()
		records := c.Records
		c.Records = func(yield func(bulk.Record, error) bool) {
			for r, err := range records {
				if key := string(r.Key); err == nil && !isDecimal(key) && !strings.HasPrefix(key, AsidePrefix) {
					numbers := a.saw(key, r.Value, a.Began)
					if strings.HasPrefix(key, accountPrefix) {
						total += sum(numbers)
					}
				}
				if !yield(r, err) {
					return
				}
			}
		}
		_, err := backup.Write(&file, c, func(bulk.Progress) {})
		return err
	})
	if a.Ended == 0 {
		a.Ended = l.Now()
	}
	l.keep(a.Txn)
	if err == nil {
		l.expectTotal(a, total)
		_, err = backup.Verify(&file, func(bulk.Progress) error { return nil })
	}
	l.expect(Errors, err == nil || run.Err() != nil, "a backup failed: %w", err)
}
