package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

const (
	bankPrefix    = "bank/"
	accountPrefix = bankPrefix + "account/"
	accounts      = 8
	deposit       = 100
	tellers       = 3 // that are quick
)

// These follow the quick tellers.
const (
	slowTeller = tellers + iota
	lastTeller // of CheckProgress
	tills
)

func accountKey(i int) string { return accountPrefix + strconv.Itoa(i) }
func tillKey(i int) string    { return bankPrefix + "transfers/" + strconv.Itoa(i) }

func sum(numbers []int64) (total int64) {
	for _, n := range numbers {
		total += n
	}
	return total
}

// till is what a teller knows of its own transfers. Each also counts itself in
// the cluster, so one that is lost or applied twice shows.
type till struct{ acknowledged, unknown int64 }

// putBalance pads every fourth account to the size of filler, so that some
// contended reads depend on storage too.
func putBalance(a *attempt, account int, balance int64) error {
	numbers := []int64{balance}
	if account%4 == 3 {
		numbers = append(numbers, make([]int64, lightNumbers)...)
	}
	return a.put(accountKey(account), numbers...)
}

func openAccounts(a *attempt) (err error) {
	for i := range accounts {
		err = errors.Join(err, putBalance(a, i, deposit))
	}
	return err
}

func (l *Load) teller(db *client.DB, teller int) step {
	return func(ctx context.Context, random *rand.Rand) {
		_, _ = l.transfer(ctx, random, db, teller, 0) // the record has it
	}
}

// transfer takes work between its reads and its commit.
func (l *Load) transfer(ctx context.Context, random *rand.Rand, db *client.DB, teller int, work time.Duration) (tally, error) {
	pair, amount := random.Perm(accounts)[:2], 1+random.Int64N(10)
	t, err := l.update(ctx, db, func(ctx context.Context, a *attempt) error {
		count, err := l.readTill(ctx, a, teller)
		if err != nil {
			return err
		}
		for i, change := range []int64{-amount, amount} {
			balance, err := a.get(ctx, accountKey(pair[i]))
			if err == nil {
				err = putBalance(a, pair[i], sum(balance)+change)
			}
			if err != nil {
				return err
			}
		}
		wake.Sleep(ctx, work)
		return a.put(tillKey(teller), count+1)
	})
	if err == nil {
		l.tills[teller].acknowledged++
	} else if errors.Is(err, client.ErrUnknownOutcome) {
		l.tills[teller].unknown++
	}
	return t, err
}

func (l *Load) readTill(ctx context.Context, a *attempt, teller int) (int64, error) {
	numbers, err := a.get(ctx, tillKey(teller))
	if err != nil {
		return 0, err
	}
	count, own := sum(numbers), &l.tills[teller]
	switch {
	case count < own.acknowledged:
		err = fmt.Errorf("a commit is lost: teller %d had %d transfers acknowledged, and %s counted %d", teller, own.acknowledged, a.ID, count)
		own.acknowledged = count // so that it is reported once
	case count > own.acknowledged+own.unknown:
		err = fmt.Errorf("a commit was applied twice, or despite its refusal: teller %d made at most %d transfers, and %s counted %d",
			teller, own.acknowledged+own.unknown, a.ID, count)
		own.acknowledged = count - own.unknown
	}
	l.judge(Once, err)
	return count, nil
}

func (l *Load) readTills(ctx context.Context, a *attempt) error {
	for teller := range tills {
		if _, err := l.readTill(ctx, a, teller); err != nil {
			return err
		}
	}
	return nil
}

func (l *Load) expectTotal(a *attempt, total int64) {
	l.expect(Total, total == accounts*deposit, "%s saw a total of %d, not %d", a.ID, total, accounts*deposit)
}

// readAccounts checks the total before the commit: it must hold for a
// transaction that goes on to abort as well.
func (l *Load) readAccounts(ctx context.Context, a *attempt) error {
	var total int64
	for i := range accounts {
		balance, err := a.get(ctx, accountKey(i))
		if err != nil {
			return err
		}
		total += sum(balance)
	}
	l.expectTotal(a, total)
	return nil
}

func (l *Load) auditByReads(ctx context.Context, random *rand.Rand) {
	l.once(ctx, l.dbs[0], l.readAccounts)
	dawdle(ctx, random, 3*l.cfg.Pace)
}

// lookOut only reads, and is impatient. So it is never held up at a leader that has
// been deposed, and goes on asking it.
func (l *Load) lookOut(ctx context.Context, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(ctx, impatience)
	defer cancel()
	l.once(ctx, l.dbs[lookoutDB], func(ctx context.Context, a *attempt) error {
		_, err := a.get(ctx, tillKey(random.IntN(tellers)))
		return err
	})
}

func (l *Load) auditBySnapshot(ctx context.Context, random *rand.Rand) {
	read, ok := l.readSnapshot(ctx, random, l.dbs[auditorDB], accountPrefix)
	if !ok {
		return
	}
	var total int64
	for _, balance := range read.values {
		total += sum(balance)
	}
	l.expectTotal(read.attempt, total)
}
