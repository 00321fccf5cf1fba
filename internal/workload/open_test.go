package workload

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sgtdb/sgt/client"
)

// overloaded answers one transaction in four. Of the rest it applies every third.
type overloaded struct {
	*memory
	n atomic.Int64
}

func (o *overloaded) Commit(ctx context.Context, txn Txn) (int, error) {
	n, failure := o.n.Add(1), client.ErrUnavailable
	switch n % 4 {
	case 0:
		return o.memory.Commit(ctx, txn)
	case 1:
		_, err := o.memory.Commit(ctx, txn)
		failure = errors.Join(client.ErrUnknownOutcome, err)
	}
	<-ctx.Done()
	return 0, errors.Join(failure, ctx.Err())
}

func TestAnOpenLoopKeepsItsRateAndCountsWhatIsMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, store := loaded(t, "counter", 0, 0)
		run := w.StartOpen(t.Context(), []Store{&overloaded{memory: store}}, OpenLoop{Rate: 200, Deadline: time.Second})
		time.Sleep(2*time.Second - 7*time.Millisecond)
		r, err := run.Stop(time.Minute)
		if err != nil || r.Commits != 100 || *r.Missed != (Missed{Rate: 200, Unavailable: 200, Unknown: 100}) {
			t.Fatalf("got %d commits, %+v, %v", r.Commits, r.Missed, err)
		}
		if audit, err := w.Audit(t.Context(), store, time.Second); err != nil || audit.Total != 200 {
			t.Errorf("got %+v, %v", audit, err)
		}
	})
}
