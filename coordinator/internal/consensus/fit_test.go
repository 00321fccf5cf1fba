package consensus

import (
	"math/rand/v2"
	"testing"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

func TestPaddingBoundsTheBytesOfEntriesInARow(t *testing.T) {
	for _, total := range []int64{budget.Least, 1 << 30, 0} {
		shares := budget.New(total, budget.Roles{Coordinator: true}).Coordinator.Replicated
		random := rand.New(rand.NewPCG(uint64(total), 0))
		var log []int
		for range 2000 {
			size := wire.MaxTxnBytes >> random.IntN(7) / (1 + random.IntN(2))
			log = append(append(log, size), make([]int, padding(size, shares))...)
		}
		for first := range len(log) - maxAppendEntries {
			sum := 0
			for _, size := range log[first : first+maxAppendEntries] {
				sum += size
			}
			if sum > shares.Backlog+wire.MaxTxnBytes {
				t.Fatalf("in %d bytes of memory, %d entries have %d", total, maxAppendEntries, sum)
			}
		}
		if padding(256<<10, shares) > 0 {
			t.Errorf("in %d bytes of memory, an ordinary entry is padded", total)
		}
	}
}
