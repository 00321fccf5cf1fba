package load

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/sgtdb/sgt/internal/chaos/listappend"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// getAtOnce reads some lists by DB.GetMany, and an account, whose value may be large.
func (l *Load) getAtOnce(run context.Context, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(run, patience)
	defer cancel()
	db, asked := l.dbs[singleDB], l.lists.reads(random)
	var keys [][]byte
	for _, mop := range asked {
		keys = append(keys, []byte(listPrefix+mop.Key))
	}
	keys = append(keys, []byte(accountKey(random.IntN(accounts))))

	l.log(getter, listappend.Invoke, asked)
	began, first := l.Now(), nextID(db)
	values, err := db.GetMany(ctx, keys...)
	l.expect(Errors, err == nil || run.Err() != nil, "a GetMany failed: %w", err)

	// Each attempt may have committed unheard, and a third has read every key.
	var a *attempt
	for id, end := first, db.Begin().ID(); id != end; id = idAfter(id) {
		if a != nil {
			a.Outcome, a.Ended = trace.Failed, l.Now()
			l.keep(a.Txn)
		}
		a = newAttempt(id, l.Now)
		a.Began, a.Committing, a.Vague, a.MayRepeat = began, began, []string{""}, true
	}
	found := slices.Clone(asked)
	for i, value := range values {
		list := a.saw(string(keys[i]), value, began)
		if i < len(found) {
			found[i].List = list
		}
	}
	l.finish(ctx, a, err)
	if err != nil {
		l.log(getter, listappend.Fail, asked)
		return
	}
	l.log(getter, listappend.OK, found)
}
