package longscan

import (
	"context"
	"iter"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

// delays is a scanner that takes so long for each of its keys.
type delays []time.Duration

func (d delays) Scan(ctx context.Context, _ client.Range) iter.Seq2[client.KeyValue, error] {
	return func(yield func(client.KeyValue, error) bool) {
		for _, delay := range d {
			time.Sleep(delay)
			if err := ctx.Err(); !yield(client.KeyValue{}, err) || err != nil {
				return
			}
		}
	}
}

func TestOnlyOneLongWaitEndsAScan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var errs []error
		for _, err := range Scan(t.Context(), 3*time.Second, delays{2 * time.Second, 2 * time.Second, 4 * time.Second, 0}.Scan, client.Range{}) {
			errs = append(errs, err)
			time.Sleep(time.Hour)
		}
		if len(errs) != 3 || errs[2] == nil || !strings.HasPrefix(errs[2].Error(), "gave up after 3s") {
			t.Errorf("got %v", errs)
		}
	})
}

// A cluster has room for 256 snapshots.
func TestShortLivedClientsLeaveNoSnapshots(t *testing.T) {
	cluster := inprocess.Start(t, 1, 1)
	keeper := cluster.Dial()
	for range 255 {
		if _, err := keeper.Snapshot(t.Context(), client.Range{}); err != nil {
			t.Fatal(err)
		}
	}
	for range 10 {
		db := cluster.Dial()
		snapshot, err := Open(t.Context(), time.Minute, db, client.Range{})
		if err != nil {
			t.Fatal(err)
		}
		snapshot.Close()
		db.Close()
	}
}
