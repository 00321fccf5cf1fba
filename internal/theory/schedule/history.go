package schedule

import (
	"maps"
	"slices"
	"strings"
)

// Initial is the value of a key that is absent.
const Initial = "0"

// Event is an operation with its result. A Read has what it returned in Value.
type Event struct {
	Op
	Items   map[string]string // that a Scan found
	Refused bool              // which aborted the transaction
}

// Ends reports whether e is the last event that its transaction can have.
func (e Event) Ends() bool { return e.Refused || e.Kind == Commit || e.Kind == Rollback }

// Written returns the value that a Write or a Delete leaves.
func (op Op) Written() string {
	if op.Kind == Delete {
		return Initial
	}
	return op.Value
}

// String gives e as in r1(x,0), r1(x,A), s1(a,m,[b=1]) or c1(A).
func (e Event) String() string {
	var result string
	switch {
	case e.Refused:
		result = "A"
	case e.Kind == Read:
		result = e.Value
	case e.Kind == Scan:
		var pairs []string
		for _, key := range slices.Sorted(maps.Keys(e.Items)) {
			pairs = append(pairs, key+"="+e.Items[key])
		}
		result = "[" + strings.Join(pairs, ",") + "]"
	default:
		return e.Op.String()
	}
	head, hasArguments := strings.CutSuffix(e.Op.String(), ")")
	if hasArguments {
		return head + "," + result + ")"
	}
	return head + "(" + result + ")"
}

// History is a schedule that has run.
type History []Event

func (h History) String() string { return spaced(h) }

// State follows a history, to tell what a read would return next.
type State struct {
	committed map[string]string
	pending   map[int]map[string]string
}

// NewState returns the state of an empty store.
func NewState() State { return State{map[string]string{}, map[int]map[string]string{}} }

// Apply moves s past e.
func (s State) Apply(e Event) {
	switch {
	case e.Refused:
	case e.Kind == Commit:
		maps.Copy(s.committed, s.pending[e.Txn])
	case e.Kind == Write, e.Kind == Delete:
		if s.pending[e.Txn] == nil {
			s.pending[e.Txn] = map[string]string{}
		}
		s.pending[e.Txn][e.Key] = e.Written()
	}
}

// Answer returns op as a success. A read or a scan finds its transaction's own
// writes, and otherwise the last committed values.
func (s State) Answer(op Op) Event {
	e := Event{Op: op}
	if op.Kind == Read {
		e.Value = Initial
	}
	if op.Kind == Scan {
		e.Items = map[string]string{}
	}
	for _, values := range [...]map[string]string{s.committed, s.pending[op.Txn]} {
		switch op.Kind {
		case Read:
			if value, ok := values[op.Key]; ok {
				e.Value = value
			}
		case Scan:
			for key, value := range values {
				if op.Key <= key && key < op.End {
					e.Items[key] = value
				}
			}
		}
	}
	maps.DeleteFunc(e.Items, func(_, value string) bool { return value == Initial })
	return e
}
