package load

import (
	"context"
	"math/rand/v2"
	"strconv"
)

// The filler gives most slots something to lose, and values that are too large
// for the leader to supply, so that reads depend on storage.
const (
	fillerKeys   = 400
	lightNumbers = 1 << 9 // with its version, just above the 4 KiB that the leader keeps
	heavyNumbers = 1 << 11
)

// FillerPrefix and a number make up each of its keys.
const FillerPrefix = "filler/"

func fillerKey(i int) string { return FillerPrefix + strconv.Itoa(i) }

func (l *Load) fill(ctx context.Context, random *rand.Rand) {
	numbers := make([]int64, lightNumbers)
	if l.cfg.Heavy {
		numbers = make([]int64, heavyNumbers)
	}
	numbers[0] = random.Int64()
	key := fillerKey(random.IntN(fillerKeys))
	l.once(ctx, l.dbs[1], func(ctx context.Context, a *attempt) error {
		if _, err := a.get(ctx, key); err != nil {
			return err
		}
		return a.put(key, numbers...)
	})
}

// readFiller gets each key, since a scan would not record those that are missing.
func readFiller(ctx context.Context, a *attempt) error {
	keys := make([][]byte, fillerKeys)
	for i := range keys {
		keys[i] = []byte(fillerKey(i))
	}
	sent := a.now()
	values, err := a.tx.GetMany(ctx, keys...)
	for i, value := range values {
		a.saw(string(keys[i]), value, sent)
	}
	return err
}
