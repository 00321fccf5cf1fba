package schedule

import (
	"math/rand/v2"
	"slices"
	"strconv"
)

// Shape is a family of random schedules.
type Shape struct {
	Txns   int     // in all
	Live   int     // at a time, at most
	Keys   int     // named a, b, c and so on; at most 25
	MaxOps int     // of a transaction, before its end
	Scans  float64 // the share of reads that are scans
}

// Random returns a small schedule of a random shape. Half have no scans.
func Random(rng *rand.Rand) Schedule {
	shape := Shape{
		Txns:   3 + rng.IntN(6),
		Live:   2 + rng.IntN(4),
		Keys:   [...]int{1, 2, 3, 3, 4, 5, 7, 12}[rng.IntN(8)],
		MaxOps: [...]int{2, 2, 3, 3, 4, 7}[rng.IntN(6)],
		Scans:  [...]float64{0, 0, 0.2, 0.6}[rng.IntN(4)],
	}
	return shape.Random(rng)
}

// script is what a live transaction has left to do.
type script struct {
	ops []Op
	// pace is the chance of a step, after the first, when it is picked. Long
	// cycles need slow transactions that quick ones overtake.
	pace    float64
	started bool
}

// Random returns a schedule of this shape, in which no two writes have the
// same value.
func (shape Shape) Random(rng *rand.Rand) Schedule {
	s := make(Schedule, 0, shape.Txns*(2+shape.MaxOps/2))
	var live []script
	for begun := 0; begun < shape.Txns || len(live) > 0; {
		if begun < shape.Txns && len(live) < shape.Live {
			begun++
			live = append(live, script{ops: shape.txn(rng, begun), pace: [...]float64{0.15, 0.5, 1}[rng.IntN(3)]})
			continue
		}
		i := rng.IntN(len(live))
		t := &live[i]
		if t.started && rng.Float64() > t.pace {
			continue
		}
		t.started = true
		op := t.ops[0]
		if op.Kind == Write {
			op.Value = strconv.Itoa(len(s) + 1)
		}
		s = append(s, op)
		if t.ops = t.ops[1:]; len(t.ops) == 0 {
			live = slices.Delete(live, i, i+1)
		}
	}
	return s
}

func (shape Shape) txn(rng *rand.Rand, n int) []Op {
	const letters = "abcdefghijklmnopqrstuvwxyz"
	count := 1 + rng.IntN(shape.MaxOps)
	ops := make([]Op, count, count+1)
	for i := range ops {
		k := rng.IntN(shape.Keys)
		op := Op{Kind: Read, Txn: n, Key: letters[k : k+1]}
		// Writes grow likelier towards the end, as in real transactions.
		switch writes := rng.IntN(count+1) <= i; {
		case writes && rng.IntN(8) == 0:
			op.Kind = Delete
		case writes:
			op.Kind = Write
		case rng.Float64() < shape.Scans:
			end := k + 1 + rng.IntN(min(4, shape.Keys-k))
			op.Kind, op.End = Scan, letters[end:end+1]
		}
		ops[i] = op
	}
	switch rng.IntN(20) {
	case 0: // left unfinished
		return ops
	case 1:
		return append(ops, Op{Kind: Rollback, Txn: n})
	}
	return append(ops, Op{Kind: Commit, Txn: n})
}
