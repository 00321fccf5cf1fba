package consensus

import (
	"testing"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/budget"
)

func TestSnapshotsAddLittleToTheLogAndKeepItBounded(t *testing.T) {
	for _, memory := range []int64{budget.Least, 1 << 30, 0} {
		shares := budget.New(memory, budget.Roles{Coordinator: true}).Coordinator
		stateBytes, share := int64(shares.WatchHistory), int64(shares.Log)
		untilDue := func(entryBytes int) (entries int64) {
			var g growth
			entry := &raft.Log{Data: make([]byte, entryBytes)}
			for due := false; !due; entries++ {
				g.add(entry)
				_, due = g.due(stateBytes, share, 1)
			}
			return entries
		}
		const large = 100 << 10
		if logged := untilDue(large) * large; logged < 3*stateBytes || logged > share+large {
			t.Errorf("a history of %d bytes is written after %d of log, whose share is %d", stateBytes, logged, share)
		}
		if entries := untilDue(10); entries > manyEntries {
			t.Errorf("%d small entries gather", entries)
		}
	}
}
