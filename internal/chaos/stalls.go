package chaos

import (
	"context"
	"fmt"
	"time"

	"github.com/sgtdb/sgt/internal/chaos/load"
	"github.com/sgtdb/sgt/internal/ops/admin"
	"github.com/sgtdb/sgt/internal/ops/localcluster"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	// longStall is how long commits may stop while the status says that all is well.
	longStall   = 5 * time.Second
	statusEvery = 250 * time.Millisecond
)

// status is what "sgt status" would print.
func status(ctx context.Context, cluster *localcluster.Cluster) (admin.Summary, error) {
	members, err := cluster.Admin()
	if err != nil {
		return admin.Summary{}, err
	}
	return members.Survey(ctx, nil).Summary(), nil
}

// Stalls judges what the status said while no update committed.
type Stalls struct {
	long   int
	silent []error

	began           time.Duration // the stall that was seen last
	warned          time.Duration // when the status last showed a problem in it, or else when it began
	counted, blamed bool
}

// note takes an answer to a question that was asked during the stall that began then.
func (s *Stalls) note(began, asked time.Duration, healthy bool) {
	if began != s.began {
		s.began, s.warned, s.counted, s.blamed = began, began, false, false
	}
	if asked-began > longStall && !s.counted {
		s.long, s.counted = s.long+1, true
	}
	if !healthy {
		s.warned = asked
	} else if asked-s.warned > longStall && !s.blamed {
		s.blamed = true
		s.silent = append(s.silent, fmt.Errorf("no update committed from %.1f s to %.1f s, and from %.1f s on the status said that all was well",
			began.Seconds(), asked.Seconds(), s.warned.Seconds()))
	}
}

// Observe asks for the status whenever commits pause, until ctx ends.
func (s *Stalls) Observe(ctx context.Context, l *load.Load, status func(context.Context) (healthy, known bool)) {
	for wake.Sleep(ctx, statusEvery) {
		began, asked := l.LastAnswer(), l.Now()
		if asked-began < 2*statusEvery {
			continue
		}
		if healthy, known := status(ctx); known && ctx.Err() == nil && l.LastAnswer() == began {
			s.note(began, asked, healthy)
		}
	}
}
