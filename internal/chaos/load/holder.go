package load

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wake"
)

// After a holder is lost, this many updates of its key must commit in this time:
// the longest turn, and twice as much for a busy machine. One would not do, since
// a commit's own wait has a bound too.
const (
	updatesAfterHolder = 20
	holderTimeout      = 15 * time.Second
)

var heldKey = accountKey(0)

// Hold gets a turn on a key and keeps it until in ends. It writes a line after
// each read, and after the first waits for a line: by then the key must have been
// overwritten, so that the attempt aborts. It never commits.
func Hold(ctx context.Context, db *client.DB, in io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(in)
	err := db.Update(ctx, func(tx *client.Tx) error {
		value, err := tx.Get(ctx, []byte(heldKey))
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(out, "read"); err != nil || !lines.Scan() {
			return errors.Join(err, io.EOF)
		}
		return tx.Put([]byte(heldKey), value)
	})
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// StartHolder returns a client process that holds a turn on one of the accounts.
func (l *Load) StartHolder(ctx context.Context) (Child, error) {
	holder, err := l.spawn(ctx, true)
	if err != nil {
		return nil, err
	}
	if err := l.leadToTurn(ctx, holder); err != nil {
		holder.End()
		return nil, err
	}
	return holder, nil
}

func (l *Load) leadToTurn(ctx context.Context, holder Child) error {
	reads := bufio.NewScanner(holder)
	if !reads.Scan() {
		return errors.New("the holder of a turn could not read")
	}
	wake.Sleep(ctx, slowWork) // a turn lasts about twice as long as the attempt before it
	if _, err := l.update(ctx, l.dbs[0], rewriteHeldKey); err != nil {
		return err
	}
	if _, err := fmt.Fprintln(holder); err != nil || !reads.Scan() {
		return errors.New("the holder of a turn never came to its second attempt")
	}
	return nil
}

// LoseHolder sends a signal to a client process that holds a turn, and checks that
// the others soon write its account again.
func (l *Load) LoseHolder(ctx context.Context, signal syscall.Signal) error {
	ctx, cancel := context.WithTimeout(ctx, patience+holderTimeout)
	defer cancel()
	holder, err := l.StartHolder(ctx)
	if err != nil {
		return err
	}
	defer holder.End()
	if err := holder.Signal(signal); err != nil {
		return err
	}
	lost := l.Now()
	for done := range updatesAfterHolder {
		_, err := l.update(ctx, l.dbs[0], rewriteHeldKey)
		if waited := l.Now() - lost; err != nil || waited > holderTimeout {
			err = errors.Join(fmt.Errorf("a turn does not end: %v after its holder was lost, only %d updates of its key had committed", waited.Round(time.Second), done), err)
			l.judge(Progress, err)
			return err
		}
	}
	l.judge(Progress, nil)
	return nil
}

func rewriteHeldKey(ctx context.Context, a *attempt) error {
	balance, err := a.get(ctx, heldKey)
	if err != nil {
		return err
	}
	return a.put(heldKey, balance...)
}
