package placement

import (
	"math"
	"testing"
	"time"

	"github.com/sgtdb/sgt/coordinator/internal/state"
	"github.com/sgtdb/sgt/internal/wire"
)

// A load takes all that it is allowed, up to many times what the nodes can flush.
func TestThePaceSpreadsALoadOverEachFlush(t *testing.T) {
	const backlog, step, settling = 4000, 50 * time.Millisecond, 15 // in commits, and seconds
	for name, node := range map[string]struct{ fits, speed uint64 }{
		"a quick disk":                     {backlog, 1000},
		"a slow disk":                      {backlog, 200},
		"less memory than for its backlog": {backlog / 16, 100},
	} {
		t.Run(name, func(t *testing.T) {
			r := newStorageRig(t)
			r.replicas.SetBacklog(backlog * state.CommitOverhead)
			var flushed, reached uint64
			var flushEnds time.Time
			credit := 0.0
			for second := range 2 * settling {
				began := r.state.View().Position
				for range time.Second / step {
					applied := r.state.View().Position
					if !r.clock.Before(flushEnds) {
						flushed = reached
						if applied-flushed >= min(node.fits, backlog/4) {
							reached, flushEnds = applied, r.clock.Add(time.Duration(applied-flushed)*time.Second/time.Duration(node.speed))
						}
					}
					percent := uint32(100 * (applied - reached) / node.fits)
					for _, name := range []string{"s1", "s2", "s3"} {
						r.replicas.followers[name].Report(&wire.Progress{
							Held: r.ready(name).Bytes(), Applied: applied, Reached: reached, Flushed: flushed, FlushPercent: percent, MemoryFull: percent >= 150,
						}, r.clock)
					}
					rate, stalled := r.replicas.Pace(new(r.state.View().Backlog), r.clock)
					if stalled && second >= settling {
						t.Fatalf("the load stopped in second %d", second)
					}
					credit += min(rate*step.Seconds()/state.CommitOverhead, 100)
					r.write(int(credit))
					credit, r.clock = credit-math.Floor(credit), r.clock.Add(step)
				}
				if commits := r.state.View().Position - began; second >= settling && (commits < node.speed/2 || commits > 2*node.speed) {
					t.Fatalf("second %d had %d commits, and a flush takes %d", second, commits, node.speed)
				}
			}
		})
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
