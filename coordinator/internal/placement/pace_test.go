package placement

import (
	"math"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// A load takes all that it is allowed, and the nodes take a second for each flush.
func TestThePaceSpreadsALoadOverEachFlush(t *testing.T) {
	const backlog, step = 1000 * state.CommitOverhead, 50 * time.Millisecond
	r := newStorageRig(t)
	r.replicas.SetBacklog(backlog)
	var flushed, flushing uint64
	var flushEnds time.Time
	for second := range 6 {
		least, total := math.MaxInt, 0
		for range time.Second / step {
			if !r.clock.Before(flushEnds) {
				flushed = flushing
				if now := r.state.View(); now.Backlog.BytesAfter(flushed) > backlog/4 {
					flushing, flushEnds = now.Position, r.clock.Add(time.Second)
				}
			}
			for _, name := range []string{"s1", "s2", "s3"} {
				r.replicas.followers[name].Report(&wire.Progress{Held: r.ready(name).Bytes(), Flushed: flushed}, r.clock)
			}
			rate, stalled := r.replicas.Pace(new(r.state.View().Backlog), r.clock)
			if stalled {
				t.Fatalf("the load stopped in second %d", second)
			}
			commits := int(min(rate*step.Seconds()/state.CommitOverhead, 20) * 0.9)
			r.write(commits)
			least, total, r.clock = min(least, commits), total+commits, r.clock.Add(step)
		}
		if second > 2 && (least < 3 || total < 150) {
			t.Fatalf("second %d had %d commits, and only %d in one step", second, total, least)
		}
	}
}

func TestANodeThatIsBehindLeavesATrickle(t *testing.T) {
	r := newStorageRig(t)
	if rate, _ := r.replicas.Pace(new(r.state.View().Backlog), r.clock); rate != math.Inf(1) {
		t.Fatalf("an idle cluster takes %v bytes a second", rate)
	}
	r.write(6)
	if rate, stalled := r.replicas.Pace(new(r.state.View().Backlog), r.clock); !stalled || rate <= 0 || rate > state.CommitOverhead {
		t.Fatalf("beyond half of the backlog it takes %v", rate)
	}
	r.write(6)
	if rate, _ := r.replicas.Pace(new(r.state.View().Backlog), r.clock); rate != 0 {
		t.Fatalf("beyond the backlog it takes %v", rate)
	}
}
