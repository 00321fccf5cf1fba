// Package criteria decides the correctness criteria of Kuznetsov and Peri,
// "Non-Interference and Local Correctness in Transactional Memory", for a
// finished history. docs/algorithm.md has the definitions, and the reading chosen
// wherever the paper leaves room.
package criteria

import (
	"fmt"

	"github.com/sgtdb/sgt/internal/theory/precedence"
	"github.com/sgtdb/sgt/internal/theory/schedule"
)

const (
	// MaxTxns is the most transactions in a history.
	MaxTxns = 200
	// MaxSearchTxns is the most transactions whose orders are searched. No
	// search is needed where a graph gives an order or a cycle.
	MaxSearchTxns = 16
	// maxSteps bounds the work on one criterion, over all its sub-histories.
	maxSteps = 10_000_000
)

// Criterion is a set of histories.
type Criterion int

// The criteria. Each requires a valid history.
const (
	StrictlySerializable Criterion = iota
	Opaque
	CoOpaque
	VWC
	LO
	CLO
	count
)

func (c Criterion) String() string {
	return [...]string{"strictly serializable", "opaque", "co-opaque", "VWC", "LO", "CLO"}[c]
}

func (c Criterion) keepsConflictOrder() bool { return c == CoOpaque || c == CLO }

// Answer is Yes or No, or Undecided past a limit.
type Answer int

// The answers, in an order that makes min their conjunction.
const (
	No Answer = iota
	Undecided
	Yes
)

func (a Answer) String() string { return [...]string{"no", "undecided", "yes"}[a] }

func (a Answer) not() Answer { return Yes - a }

// Verdict says whether a history meets a criterion.
type Verdict struct {
	Answer Answer
	Order  []int   // the witness of a Yes; nil for LO and CLO
	Views  []Local // the witnesses of a Yes to VWC, LO or CLO
	Reason string  // for any other answer
}

// Local is a serial order of one transaction's local sub-history or causal past.
type Local struct {
	Txn   int
	Order []int
}

// Finding is all that is known of a history under one criterion.
type Finding struct {
	Verdict
	Permissive, NonInterfering Answer
	Aborts                     []Abort // the refusals, if the criterion holds
}

// Report classifies a history.
type Report struct {
	Legal    Verdict
	Findings [count]Finding // by Criterion
}

// Incomplete returns an error that names a limit, if any answer is Undecided.
func (r Report) Incomplete() error {
	for i, f := range r.Findings {
		if f.Answer == Undecided {
			return fmt.Errorf("%s is undecided: %s", Criterion(i), f.Reason)
		}
		for _, a := range f.Aborts {
			if (f.Permissive == Undecided || f.NonInterfering == Undecided) && (a.Needless == Undecided || a.NeedlessAlone == Undecided) {
				return fmt.Errorf("for %s, %s is undecided: %s", Criterion(i), a.Event, a.Reason)
			}
		}
	}
	return nil
}

// Classify decides every criterion for h. It fails only if h is too large.
func Classify(h schedule.History) (Report, error) {
	var report Report
	if err := CheckSize(h); err != nil {
		return report, err
	}
	whole := digest(h)
	report.Legal = whole.legal()
	for criterion := range count {
		c := checker{criterion: criterion}
		f := Finding{Verdict: c.decide(whole)}
		f.Permissive, f.NonInterfering, c.judging = f.Answer, f.Answer, true
		for at, e := range h {
			if e.Refused && f.Answer == Yes {
				abort := c.judge(h[:at], e)
				f.Permissive = min(f.Permissive, abort.Needless.not())
				f.NonInterfering = min(f.NonInterfering, abort.NeedlessAlone.not())
				f.Aborts = append(f.Aborts, abort)
			}
		}
		report.Findings[criterion] = f
	}
	return report, nil
}

// CheckSize returns an error if h is too large for this package.
func CheckSize(h schedule.History) error {
	txns := map[int]bool{}
	for _, e := range h {
		txns[e.Txn] = true
	}
	if len(txns) > MaxTxns || len(h) > schedule.MaxEvents {
		return fmt.Errorf("%d transactions and %d operations pass the limit of %d transactions and %d operations", len(txns), len(h), MaxTxns, schedule.MaxEvents)
	}
	return nil
}

// ConflictGraph returns the paper's CG(h), less the conflict edges that a chain
// of writes to the same key implies.
func ConflictGraph(h schedule.History) precedence.Graph { return digest(h).conflictGraph() }

type checker struct {
	criterion Criterion
	steps     int
	judging   bool // the history has a success in place of a refusal
}

func no(format string, args ...any) Verdict { return Verdict{Reason: fmt.Sprintf(format, args...)} }

var outOfSteps = Verdict{Answer: Undecided, Reason: fmt.Sprintf("it takes more than the limit of %d million steps", maxSteps/1_000_000)}

// spend counts work, and reports whether it is within the limit.
func (c *checker) spend(steps int) bool {
	c.steps += steps
	return c.steps <= maxSteps
}

func (c *checker) decide(v view) Verdict {
	if !c.spend(v.size()) {
		return outOfSteps
	}
	if verdict := v.valid(); verdict.Answer != Yes {
		return verdict
	}
	switch c.criterion {
	case StrictlySerializable:
		return c.serialize(v.committed())
	case VWC:
		return c.each(v, c.serialize(v.committed()), "causal past", v.causalPast)
	case LO, CLO:
		return c.each(v, Verdict{Answer: Yes}, "local sub-history", v.local)
	}
	return c.serialize(v)
}

// each adds to all that every transaction's own sub-history can be serialized.
func (c *checker) each(v view, all Verdict, name string, sub func(*txn) view) Verdict {
	all.Views = make([]Local, len(v))
	for n := 0; n < len(v) && all.Answer != No; n++ {
		i := n
		if c.judging { // the last transaction is the one that would fail
			i = len(v) - 1 - n
		}
		one := c.serialize(sub(v[i]))
		all.Views[i] = Local{v[i].id, one.Order}
		if one.Answer < all.Answer {
			all.Answer, all.Reason = one.Answer, fmt.Sprintf("in the %s of %s, %s", name, precedence.Name(v[i].id), one.Reason)
		}
	}
	if all.Answer != Yes {
		all.Order, all.Views = nil, nil
	}
	return all
}

// serialize decides whether a valid v is opaque, or co-opaque if the criterion
// keeps the conflict order.
func (c *checker) serialize(v view) Verdict {
	if !c.spend(len(v)*len(v)/2 + 4*v.size()) {
		return outOfSteps
	}
	verdict := v.legal()
	if verdict.Answer == Yes {
		verdict = sorted(v.conflictGraph())
	}
	if verdict.Answer == Yes || c.criterion.keepsConflictOrder() {
		return verdict
	}
	if !c.spend(len(v) * v.size()) {
		return outOfSteps
	}
	if verdict = sorted(v.forcedGraph()); verdict.Answer == No {
		return verdict
	}
	return c.search(v)
}

func sorted(g precedence.Graph) Verdict {
	order, cycle := g.Sort()
	if cycle != nil {
		return no("%s", cycle)
	}
	return Verdict{Answer: Yes, Order: order}
}
