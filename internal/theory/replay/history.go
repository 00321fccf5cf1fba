package replay

import (
	"maps"
	"strings"

	"github.com/sgtdb/sgt/internal/theory/schedule"
)

// History returns what a store saw of a run, which is a history in the paper's
// model: writes arrive with their commit, and reads that a transaction answers
// for itself never arrive.
func History(s schedule.Schedule, results Results) schedule.History {
	type use struct {
		txn int
		key string
	}
	var h schedule.History
	known := map[use]bool{}
	buffered := map[int]schedule.History{}
	state := schedule.NewState()
	for i, op := range s {
		outcome := results[i].Outcome
		e := schedule.Event{Op: op, Refused: outcome == Aborted}
		local := known[use{op.Txn, op.Key}]
		if op.Kind != schedule.Scan {
			known[use{op.Txn, op.Key}] = true
		}
		switch {
		case outcome == Skipped, op.Kind == schedule.Read && local, op.Kind == schedule.Scan && op.Key >= op.End:
			continue
		case op.Kind == schedule.Write, op.Kind == schedule.Delete:
			buffered[op.Txn] = append(buffered[op.Txn], e)
			continue
		case op.Kind == schedule.Commit:
			for _, write := range buffered[op.Txn] {
				h = append(h, write)
				state.Apply(write)
			}
		case e.Refused:
		case op.Kind == schedule.Read:
			e.Value = outcome
		case op.Kind == schedule.Scan:
			e.Items = stored(outcome, state.Answer(op).Items, buffered[op.Txn])
		}
		h = append(h, e)
		state.Apply(e)
	}
	return h
}

// stored returns the items of a scan's outcome, with the committed values where
// the transaction's own writes hid them.
func stored(outcome string, committed map[string]string, own schedule.History) map[string]string {
	items := map[string]string{}
	for pair := range strings.FieldsFuncSeq(outcome, func(r rune) bool { return strings.ContainsRune("[,]", r) }) {
		key, value, _ := strings.Cut(pair, "=")
		items[key] = value
	}
	for _, write := range own {
		items[write.Key] = committed[write.Key]
	}
	maps.DeleteFunc(items, func(_, value string) bool { return value == "" })
	return items
}
