package backup

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/wire"
)

func commitOne(t *testing.T, db *client.DB) uint64 {
	var last *client.Tx
	must(t, db.Update(t.Context(), func(tx *client.Tx) error { last = tx; return tx.Put([]byte("other"), nil) }))
	return last.Position()
}

func TestARestoreMovesOnlyANewClustersPosition(t *testing.T) {
	now, lastWeek := time.Now(), time.Now().Add(-7*24*time.Hour)
	for name, c := range map[string]struct {
		from           bulk.Contents
		hasKeys, moves bool
	}{
		"empty":                   {bulk.Contents{Taken: now}, false, true},
		"younger than the backup": {bulk.Contents{Taken: lastWeek}, true, true},
		"older than the backup":   {bulk.Contents{}, true, false},
		"given only a prefix":     {bulk.Contents{Taken: lastWeek, Prefix: []byte("k")}, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, ctx := inprocess.Start(t, 1, 1), t.Context()
			db := cluster.Dial()
			if c.hasKeys {
				commitOne(t, db)
			}
			c.from.Records = each([]pair{{"k", "v"}})
			if c.from.Taken.IsZero() {
				c.from.Taken = time.Now()
			}
			var file bytes.Buffer
			_, err := Write(&file, c.from, quiet)
			must(t, err)
			held, err := Verify(bytes.NewReader(file.Bytes()), goOn)
			must(t, err)
			into := Target{Cluster: bulk.Cluster{DB: db, Patience: time.Minute}, Force: c.hasKeys, Skip: admin.New(cluster.Endpoint, cluster.Peers).Skip}
			must(t, into.Restore(ctx, &file, held, quiet))

			token := commitOne(t, db)
			for _, err = range db.Watch(ctx, client.Range{}, 1) {
				break
			}
			if errors.Is(err, client.ErrTooOld) != c.moves || (token > uint64(now.UnixMicro())) != c.moves {
				t.Fatalf("the next commit has position %d, and a watch from a saved one gets %v", token, err)
			}
			cluster.Stop("s1")
			cluster.Stop("c1")
			cluster.StartNode("c1")
			cluster.StartNode("s1")
			must(t, db.View(ctx, func(tx *client.Tx) error { _, err := tx.Get(ctx, []byte("k")); return err }))
			if next := commitOne(t, db); next <= token {
				t.Fatalf("after a restart, position %d follows %d", next, token)
			}
		})
	}
}

func TestACallersWrongClockDoesNotSetThePosition(t *testing.T) {
	t.Parallel()
	cluster, now := inprocess.Start(t, 1, 1), time.Now()
	skip := func(to time.Time) error {
		return admin.New(cluster.Endpoint, cluster.Peers).Skip(t.Context(), &wire.SkipRequest{Position: wire.FreshPosition(to)})
	}
	if err := skip(now.AddDate(1, 0, 0)); !errors.Is(err, admin.ErrRefused) {
		t.Errorf("a clock that is a year ahead gives %v", err)
	}
	must(t, skip(now.AddDate(-1, 0, 0)))
	if position := commitOne(t, cluster.Dial()); position < wire.FreshPosition(now) {
		t.Errorf("a clock that is a year behind gives position %d", position)
	}
}
