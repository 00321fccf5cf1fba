package budget

import (
	"math"
	"testing"
)

// held is what b lets a node hold with every share full.
func held(b Budget) (sum int64) {
	c, s := b.Coordinator, b.Storage
	for _, share := range []int{
		c.Backlog, c.History, c.Deadlines, c.Tickets, c.WatchHistory, c.Watchers, c.Window, c.Live, c.Cache, c.Pipeline, c.Held, c.Claims, c.Inbox, c.Outbox, c.HTTP,
		s.Flush, s.Flush, s.Txn, s.Cache, s.Backfill, s.Answers,
	} {
		sum += int64(share)
	}
	return sum
}

func TestSharesFitTheMemoryAndGrowWithIt(t *testing.T) {
	for _, roles := range []Roles{{Coordinator: true}, {Storage: true}, {Coordinator: true, Storage: true}} {
		var before int64
		for total := int64(32 * mib); total < 1<<42; total += total / 3 {
			now := held(New(total, roles))
			if now > total/8*3 || now < before {
				t.Errorf("%+v holds %d of %d bytes, and %d of less", roles, now, total, before)
			}
			before = now
		}
		if most := held(New(0, roles)); before != most {
			t.Errorf("%+v holds %d of 4 TiB, and %d without a limit", roles, before, most)
		}
	}
}

func TestExtremeTotals(t *testing.T) {
	both := Roles{Coordinator: true, Storage: true}
	if b := New(1, both); b.Coordinator.Claims != minShare || b.Storage.Backfill != minShare || b.Connections != minConnections {
		t.Errorf("one byte gives %+v", b)
	}
	if b := New(math.MaxInt64, both); b.Coordinator != Unlimited().Coordinator || b.Connections != Unlimited().Connections {
		t.Errorf("the largest total gives %+v", b)
	}
}
