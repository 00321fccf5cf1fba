package workload

import (
	"math"
	"math/rand/v2"
	"slices"
)

// zipf holds the cumulative weights of ranks 0, 1, 2 ... The standard
// library's sampler needs an exponent above 1.
type zipf []float64

func newZipf(ranks int, exponent float64) zipf {
	z, total := make(zipf, ranks), 0.0
	for rank := range z {
		total += math.Pow(float64(rank+1), -exponent)
		z[rank] = total
	}
	return z
}

func (z zipf) draw(r *rand.Rand) int {
	rank, _ := slices.BinarySearch(z, r.Float64()*z[len(z)-1])
	return rank
}
