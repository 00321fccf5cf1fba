package criteria

import (
	"iter"
	"slices"

	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// Abort says whether a criterion needed a refusal.
type Abort struct {
	Event schedule.Event
	// Needless is whether the history up to here would meet the criterion had
	// the operation succeeded. NeedlessAlone is the same without the other
	// transactions that had aborted or were live.
	Needless, NeedlessAlone Answer
	// ForcedBy is set if only NeedlessAlone is Yes. It is enough to remove these
	// transactions, and none of them can be spared.
	ForcedBy []int
	Instead  schedule.Event // a success, if either answer is Yes
	Reason   string         // why the most obvious success fails, unless Needless is Yes
}

// judge examines a refusal that came after the events of past. Removing a
// transaction that has not committed only lifts constraints, so if any such
// set helps, the set of them all does.
func (c *checker) judge(past schedule.History, refusal schedule.Event) Abort {
	a := Abort{Event: refusal}
	var verdict Verdict
	a.Instead, verdict = c.retry(past, refusal, nil)
	a.Needless, a.NeedlessAlone, a.Reason = verdict.Answer, verdict.Answer, verdict.Reason
	if a.Needless == Yes || !c.spend(0) {
		return a
	}
	others := digest(past).only(func(t *txn) bool { return !t.committed && t.id != refusal.Txn }).ids()
	if len(others) == 0 {
		return a
	}
	a.Instead, verdict = c.retry(past, refusal, others)
	switch a.NeedlessAlone = verdict.Answer; {
	case a.NeedlessAlone == No:
		a.Needless, a.Reason = No, verdict.Reason
	case a.NeedlessAlone == Undecided:
		a.Reason = verdict.Reason
	case a.Needless == No:
		for i := len(others) - 1; i >= 0; i-- {
			fewer := slices.Delete(slices.Clone(others), i, i+1)
			if instead, verdict := c.retry(past, refusal, fewer); verdict.Answer == Yes {
				others, a.Instead = fewer, instead
			}
		}
		a.ForcedBy = slices.Sorted(slices.Values(others))
	}
	return a
}

// retry looks for a history of the paper's H^{T,C}_{-R} that meets the criterion.
func (c *checker) retry(past schedule.History, refusal schedule.Event, removed []int) (schedule.Event, Verdict) {
	h := slices.DeleteFunc(slices.Clone(past), func(e schedule.Event) bool { return slices.Contains(removed, e.Txn) })
	var best Verdict
	for success := range c.successes(h, refusal.Op) {
		if !c.spend(10 * len(h)) {
			return schedule.Event{}, outOfSteps
		}
		verdict := c.decide(digest(append(h, success)))
		if verdict.Answer == Yes {
			return success, verdict
		}
		if best.Reason == "" || verdict.Answer > best.Answer {
			best = verdict
		}
	}
	return schedule.Event{}, best
}

// successes yields op with the latest values, and then with other results that
// might do, unless the criterion allows only legal ones.
func (c *checker) successes(past schedule.History, op schedule.Op) iter.Seq[schedule.Event] {
	latest := answer(past, op)
	return func(yield func(schedule.Event) bool) {
		if !yield(latest) || c.criterion.keepsConflictOrder() {
			return
		}
		switch op.Kind {
		case schedule.Read:
			for _, value := range digest(past).writers()[op.Key].values(op.Key) {
				if op.Value = value; value != latest.Value && !yield(schedule.Event{Op: op}) {
					return
				}
			}
		case schedule.Scan:
			yield(c.fittingScan(past, op))
		}
	}
}

func answer(past schedule.History, op schedule.Op) schedule.Event {
	state := schedule.NewState()
	for _, e := range past {
		state.Apply(e)
	}
	return state.Answer(op)
}

// fittingScan avoids trying every combination of values. It orders the history
// with a scan of no keys, and returns what op would find at that place in the
// order. Without an order, it returns that scan, which fails for the same reason.
func (c *checker) fittingScan(past schedule.History, op schedule.Op) schedule.Event {
	blank := schedule.Event{Op: schedule.Op{Kind: schedule.Scan, Txn: op.Txn}}
	verdict := c.decide(digest(append(past, blank)))
	if verdict.Answer != Yes {
		return blank
	}
	order := verdict.Order
	if n := len(verdict.Views); n > 0 {
		order = verdict.Views[n-1].Order
	}
	var serial schedule.History
	for _, txn := range order[:slices.Index(order, op.Txn)+1] {
		serial = append(serial, slices.DeleteFunc(slices.Clone(past), func(e schedule.Event) bool { return e.Txn != txn })...)
	}
	return answer(serial, op)
}

// values returns all that a key's writers have left in it, newest first.
func (v view) values(key string) []string {
	values := []string{schedule.Initial}
	for _, t := range v {
		if !slices.Contains(values, t.writes[key]) {
			values = append(values, t.writes[key])
		}
	}
	slices.Reverse(values)
	return values
}
