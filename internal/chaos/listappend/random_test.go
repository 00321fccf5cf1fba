package listappend

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

// simulation is a store that runs each transaction at one instant.
type simulation struct {
	txns, clients, keys int
	perKey              int     // appends after which a key is retired
	unsure              float64 // the share that fail or go unanswered
	stale               float64 // the share of reads that miss the latest appends
}

type store map[string][]int64

// apply runs mops, and returns them with what they read.
func (s store) apply(mops []Mop) []Mop {
	mops = slices.Clone(mops)
	for i, m := range mops {
		if m.Append {
			s[m.Key] = append(s[m.Key], m.Element)
		} else {
			mops[i].List = slices.Clip(s[m.Key])
		}
	}
	return mops
}

func (s simulation) run(rng *rand.Rand) (ops []Op) {
	state, appends := store{}, make([]int, s.keys)
	running := make([]*Op, s.clients)
	var late [][]Mop // given up on, but yet to commit
	emit := func(op Op) {
		op.Index, op.Time = len(ops), int64(len(ops))
		ops = append(ops, op)
	}
	for begun, ended := 0, 0; ended < s.txns; {
		if len(late) > 0 && rng.IntN(4) == 0 {
			state.apply(late[0])
			late = late[1:]
		}
		p := rng.IntN(s.clients)
		switch op := running[p]; {
		case op == nil && begun < s.txns:
			begun++
			running[p] = &Op{Process: p, Value: s.draw(rng, appends)}
			emit(*running[p])
		case op == nil:
		case op.Type != Invoke:
			if ended++; op.Type != Info || rng.IntN(3) > 0 {
				emit(*op)
			}
			running[p] = nil
		case rng.Float64() < s.unsure:
			if op.Type = Fail + Type(rng.IntN(2)); op.Type == Info && rng.IntN(3) > 0 {
				late = append(late, op.Value)
			}
		default:
			op.Type, op.Value = OK, state.apply(op.Value)
			for i, m := range op.Value {
				if rng.Float64() < s.stale {
					op.Value[i].List = m.List[:max(len(m.List)-1-rng.IntN(2), 0)]
				}
			}
		}
	}
	return ops
}

func (s simulation) draw(rng *rand.Rand, appends []int) []Mop {
	mops := make([]Mop, 1+rng.IntN(4))
	for i := range mops {
		k := rng.IntN(s.keys)
		if mops[i].Key = strconv.Itoa(k + appends[k]/s.perKey*s.keys); rng.IntN(2) == 0 {
			appends[k]++
			mops[i].Append, mops[i].Element = true, int64(appends[k])
		}
	}
	return mops
}

// mutate damages an outcome, a read, or what every read shows of a key.
func mutate(rng *rand.Rand, ops []Op) {
	op := &ops[rng.IntN(len(ops))]
	if op.Type == Invoke {
		return
	}
	op.Value = slices.Clone(op.Value)
	m := &op.Value[rng.IntN(len(op.Value))]
	a, b := 1+rng.Int64N(4), 1+rng.Int64N(4)
	everywhere := func(change func([]int64) []int64) {
		for _, other := range ops {
			for i, read := range other.Value {
				if read.Key == m.Key && other.Type == OK {
					other.Value[i].List = change(slices.Clone(read.List))
				}
			}
		}
	}
	switch rng.IntN(6) {
	case 0:
		op.Type = OK + Type(rng.IntN(3))
	case 1:
		m.List = m.List[:rng.IntN(len(m.List)+1)]
	case 2:
		m.List = append(slices.Clone(m.List), int64(len(m.List)+1))
	case 3:
		m.List = slices.Insert(slices.Clone(m.List), rng.IntN(len(m.List)+1), a)
	case 4:
		everywhere(func(list []int64) []int64 { return slices.DeleteFunc(list, func(e int64) bool { return e == a }) })
	case 5:
		everywhere(func(list []int64) []int64 {
			if i, j := slices.Index(list, a), slices.Index(list, b); i >= 0 && j >= 0 {
				list[i], list[j] = b, a
			}
			return list
		})
	}
}

// attempt is a transaction as the exhaustive search sees it.
type attempt struct {
	Op
	began int
}

func attempts(ops []Op) (all []attempt) {
	open := map[int]int{}
	for _, op := range ops {
		if op.Type == Invoke {
			open[op.Process], op.Type = len(all), Info
			all = append(all, attempt{op, op.Index})
		} else {
			all[open[op.Process]].Op = op
		}
	}
	return slices.DeleteFunc(all, func(a attempt) bool { return a.Type == Fail })
}

// serializable tries every order of the rest, with and without the unanswered.
func serializable(state store, rest []attempt) bool {
	if !slices.ContainsFunc(rest, func(a attempt) bool { return a.Type == OK }) {
		return true
	}
	for i, next := range rest {
		if slices.ContainsFunc(rest, func(a attempt) bool { return a.Type == OK && a.Index < next.began }) {
			continue
		}
		after := maps.Clone(state)
		for key, list := range after {
			after[key] = slices.Clip(list)
		}
		same := slices.EqualFunc(after.apply(next.Value), next.Value, func(a, b Mop) bool { return a.Append || slices.Equal(a.List, b.List) })
		if (same || next.Type == Info) && serializable(after, slices.Delete(slices.Clone(rest), i, i+1)) {
			return true
		}
	}
	return false
}

// verifyCycle checks each step against the two transactions that it joins.
func verifyCycle(all []attempt, cycle []Step) error {
	find := func(index int) attempt {
		return all[slices.IndexFunc(all, func(a attempt) bool { return a.Index == index })]
	}
	for i, step := range cycle {
		from, to := find(step.From), find(step.To)
		holds := step.Kind == RealTime && from.Type == OK && from.Index < to.began
		for _, a := range from.Value {
			for _, b := range to.Value {
				holds = holds || a.Key == step.Key && b.Key == step.Key && (step.Kind == "ww" && a.Append && b.Append ||
					step.Kind == "wr" && a.Append && !b.Append && slices.Contains(b.List, a.Element) ||
					step.Kind == "rw" && !a.Append && b.Append && !slices.Contains(a.List, b.Element))
			}
		}
		if !holds || step.From == step.To || step.To != cycle[(i+1)%len(cycle)].From {
			return fmt.Errorf("step %v of %v does not hold", step, cycle)
		}
	}
	return nil
}

func smallHistory(seed uint64) []Op {
	rng := rand.New(rand.NewPCG(seed, 0))
	ops := simulation{2 + rng.IntN(6), 1 + rng.IntN(5), 1 + rng.IntN(4), 100, 0.2, 0.2 * float64(rng.IntN(2))}.run(rng)
	for range rng.IntN(5) {
		mutate(rng, ops)
	}
	return ops
}

func compareWithSearch(t *testing.T, seed uint64) Result {
	ops := smallHistory(seed)
	result, err := Check(ops)
	if want := serializable(store{}, attempts(ops)); err == nil && want != (len(result.Anomalies) == 0) {
		err = fmt.Errorf("serializable: %v, anomalies: %v", want, result.Anomalies)
	}
	for _, a := range result.Anomalies {
		if err == nil {
			err = verifyCycle(attempts(ops), a.Cycle)
		}
	}
	if err != nil {
		t.Fatalf("seed %d: %v\n%s", seed, err, toJSON(t, ops))
	}
	return result
}

func toJSON(t testing.TB, ops []Op) []byte {
	var b bytes.Buffer
	if err := WriteJSON(&b, ops); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestVerdictsAgreeWithExhaustiveSearch(t *testing.T) {
	const histories = 15_000
	count := map[string]int{}
	for seed := range uint64(histories) {
		result := compareWithSearch(t, seed)
		if len(result.Anomalies) == 0 {
			count["valid"]++
		}
		for _, a := range result.Anomalies {
			count[a.Kind]++
		}
	}
	t.Log(count)
	if len(count) != len(kinds)+1 || count["valid"] < histories/4 {
		t.Errorf("the histories are too much alike: %v", count)
	}
}

func FuzzVerdict(f *testing.F) {
	f.Add(uint64(1 << 40))
	f.Fuzz(func(t *testing.T, seed uint64) { compareWithSearch(t, seed) })
}

func TestBusyHistories(t *testing.T) {
	for _, stale := range []float64{0, 0.1} {
		ops := simulation{2000, 100, 10, 32, 0.1, stale}.run(rand.New(rand.NewPCG(1, 1)))
		result, err := CheckFile(bytes.NewReader(toJSON(t, ops)))
		if err != nil || (len(result.Anomalies) > 0) != (stale > 0) {
			t.Fatalf("with %v stale: %v, %v", stale, result, err)
		}
		for _, a := range result.Anomalies {
			if err := verifyCycle(attempts(ops), a.Cycle); err != nil {
				t.Error(err)
			}
		}
	}
}

func BenchmarkCheckFile(b *testing.B) {
	for _, txns := range []int{100_000, 1_000_000} {
		for _, stale := range []float64{0, 0.1} {
			b.Run(fmt.Sprintf("txns=%d/stale=%v", txns, stale), func(b *testing.B) {
				if testing.Short() && txns > 100_000 {
					b.Skip("takes gigabytes")
				}
				file := toJSON(b, simulation{txns, 1000, 100, 32, 0.05, stale}.run(rand.New(rand.NewPCG(1, 1))))
				b.SetBytes(int64(len(file)))
				for b.Loop() {
					if _, err := CheckFile(bytes.NewReader(file)); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
