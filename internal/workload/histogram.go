package workload

import (
	"math"
	"math/bits"
	"time"
)

// precisionBits gives each doubling 128 buckets, so a quantile is within 0.4%.
const precisionBits = 7

// histogram counts durations of any length in fixed space.
type histogram struct {
	buckets [(64 - precisionBits) << precisionBits]uint64
	count   uint64
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precisionBits-1, 0)
	h.buckets[shift<<precisionBits+int(d>>shift)]++
	h.count++
}

// quantile returns the middle of the bucket that q falls in, or 0 if h is empty.
func (h *histogram) quantile(q float64) time.Duration {
	rank := uint64(math.Ceil(q * float64(h.count)))
	for i := range h.buckets {
		if rank <= h.buckets[i] {
			shift := max(i>>precisionBits-1, 0)
			return time.Duration(i-shift<<precisionBits)<<shift + 1<<shift/2
		}
		rank -= h.buckets[i]
	}
	return 0
}
