package listappend

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// noProcess is the Process of an Op that names none.
const noProcess = math.MinInt

// pair joins each completion to the invocation of its process, or failing that to
// one of the same steps that has no process.
func (c *checker) pair() error {
	last := map[int]int{} // the position of each process's latest Op
	unclaimed := anonymous{}
	answered := make([]bool, len(c.ops))
	c.txns = make([]txn, 0, len(c.ops)/2)
	for at, op := range c.ops {
		if !op.Type.known() {
			return fmt.Errorf("%s: unknown %v", c.place(at), op.Type)
		}
		before, ok := last[op.Process]
		if op.Process != noProcess {
			last[op.Process] = at
		} else if op.Type == Invoke {
			unclaimed.invoke(at, op)
		}
		if op.Type == Invoke {
			continue
		}
		t := txn{op: at, end: never, outcome: op.Type, mops: op.Value}
		if ok { // without an invocation, it still began after its process's last
			t.start = before + 1
		}
		if op.Type == OK {
			t.end = at
		}
		invoked := ok && c.ops[before].Type == Invoke
		if !invoked {
			var earliest int
			before, earliest, invoked = unclaimed.claim(op)
			if invoked {
				t.start = max(t.start, earliest+1)
			}
		}
		if invoked {
			answered[before] = true
			if !t.answer(c.ops[before].Value) {
				return fmt.Errorf("%s: the process completes another transaction than it invoked at %s", c.place(at), c.place(before))
			}
		} else {
			c.result.Uninvoked++
		}
		c.add(t)
	}
	for at, op := range c.ops {
		if op.Type == Invoke && !answered[at] {
			c.add(txn{op: at, start: unclaimed.earliest(at, op) + 1, end: never, outcome: Info, mops: op.Value})
		}
	}
	slices.SortFunc(c.txns, func(a, b txn) int { return a.op - b.op })
	return nil
}

// anonymous holds the open invocations that have no process, by their steps.
type anonymous map[string]*alike

// alike are overlapping invocations that no completion can tell apart. Each is
// taken to begin with the earliest, since a later start could make up an anomaly.
type alike struct {
	earliest int
	open     []int
}

func stepsOf(op Op) string {
	var b strings.Builder
	for _, m := range op.Value {
		if fmt.Fprintf(&b, " %q", m.Key); m.Append {
			fmt.Fprint(&b, m.Element)
		}
	}
	return b.String()
}

func (a anonymous) invoke(at int, op Op) {
	steps := stepsOf(op)
	if a[steps] == nil {
		a[steps] = &alike{earliest: at}
	}
	a[steps].open = append(a[steps].open, at)
}

// claim returns the position of the invocation that op completes, if there is one.
func (a anonymous) claim(op Op) (at, earliest int, ok bool) {
	if len(a) == 0 {
		return 0, 0, false
	}
	steps := stepsOf(op)
	if len(op.Value) == 0 && op.Type != OK && op.Process == noProcess && len(a) == 1 {
		for only := range a { // a failure need not repeat the steps
			steps = only
		}
	}
	group := a[steps]
	if group == nil {
		return 0, 0, false
	}
	at, group.open = group.open[0], group.open[1:]
	if len(group.open) == 0 {
		delete(a, steps)
	}
	return at, group.earliest, true
}

// earliest returns when an invocation that was never completed may have begun.
func (a anonymous) earliest(at int, op Op) int {
	if op.Process != noProcess {
		return at
	}
	return a[stepsOf(op)].earliest
}

// answer reports whether t can be the completion of invoked. One that did not
// succeed may have been cut short, and is then taken to be what was invoked.
func (t *txn) answer(invoked []Mop) bool {
	if len(invoked) == 0 {
		return true
	}
	if t.outcome != OK && len(t.mops) < len(invoked) {
		t.mops = invoked
	}
	return slices.EqualFunc(t.mops, invoked, func(a, b Mop) bool {
		return a.Append == b.Append && a.Key == b.Key && (!a.Append || a.Element == b.Element)
	})
}

func (c *checker) add(t txn) {
	c.txns = append(c.txns, t)
	switch t.outcome {
	case OK:
		c.result.Committed++
	case Fail:
		c.result.Failed++
	default:
		c.result.Unknown++
	}
}
