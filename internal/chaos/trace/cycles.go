package trace

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/client"
)

// CheckCycles returns how many cycles conflict aborts reported, and an error
// for each that the recorded transactions do not bear out.
func CheckCycles(txns []*Txn) (checked int, errs []error) {
	byID := make(map[string]*Txn, len(txns))
	for _, t := range txns {
		byID[t.ID] = t
	}
	for _, t := range txns {
		if t.Cycle == nil {
			continue
		}
		checked++
		if err := checkCycle(t, byID); err != nil {
			errs = append(errs, fmt.Errorf("%s was aborted for a %w, but %w", t.ID, &client.ConflictError{Cycle: t.Cycle}, err))
		}
	}
	return checked, errs
}

func checkCycle(t *Txn, byID map[string]*Txn) error {
	from := t
	for i, e := range t.Cycle {
		to, closing := byID[e.To], i == len(t.Cycle)-1
		switch {
		case to == nil:
			return fmt.Errorf("no client ran %s", e.To)
		case e.From != from.ID || closing && to != t:
			return errors.New("those edges do not form a cycle through it")
		case !closing && (!to.mayHaveCommitted() || to.Committing > t.Ended):
			return fmt.Errorf("%s had not committed", e.To)
		case !bornOut(e, from, to, closing):
			return fmt.Errorf("it is not so that %v", e)
		}
		from = to
	}
	if len(t.Cycle) < 2 {
		return errors.New("a cycle takes two edges")
	}
	return nil
}

// bornOut reports whether the records allow e. A closing edge leads to the
// aborted transaction, whose writes would have come after all others.
func bornOut(e client.Edge, from, to *Txn, closing bool) bool {
	key := string(e.Key)
	fromRead, fromReads := from.Reads[key]
	fromWrite, fromWrites := from.Writes[key]
	toRead, toReads := to.Reads[key]
	toWrite, toWrites := to.Writes[key]
	_, fromBlind := from.Blind[key]
	_, toBlind := to.Blind[key]
	switch e.Kind {
	case client.RealTime:
		return from.Committing != 0 && (from.Committing <= cmp.Or(to.Started, to.Ended) || to.Started == 0 && to.Outcome == Unknown)
	case client.WriteWrite:
		return fromWrites && toWrites && (closing || fromWrite.Number < toWrite.Number) ||
			fromBlind && toBlind && (to.Position == 0 || from.Position < to.Position)
	case client.WriteRead:
		return (fromWrites || fromBlind) && (toReads && fromWrite.Number <= toRead.Number || !toReads && to.readVaguely(key))
	case client.ReadWrite:
		firstCopyMayMiss := from.MayRepeat && (to.Outcome != Committed || to.Ended >= from.Began)
		return (toWrites || toBlind) && (fromReads && (closing || fromRead.Number < toWrite.Number || firstCopyMayMiss) || !fromReads && from.readVaguely(key))
	}
	return false
}
