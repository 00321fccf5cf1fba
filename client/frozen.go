package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
)

// freeze starts a View's last attempt. If the leader knows how, the transaction
// commits at once, and from then on only reads from storage.
func (tx *Tx) freeze(ctx context.Context) error {
	if !tx.history.strategy.freeze || tx.frozen != nil {
		return nil
	}
	c := &call{request: wire.Request{Op: wire.Op_OP_READ}}
	if err := tx.send(ctx, c); err != nil {
		return err
	}
	if err := tx.await(ctx, c); err != nil {
		return err
	}
	if c.reply.Frozen {
		tx.frozen = new(viewOf(c.reply))
	} else {
		tx.db.leader.edit(func() { tx.history.strategy.freeze = false })
	}
	return nil
}

func (tx *Tx) readFrozen(ctx context.Context, keys [][]byte) ([]wire.Item, error) {
	if err := expired(ctx); err != nil {
		return nil, err
	}
	items, err := tx.db.storage.Get(ctx, *tx.frozen, keys, 0)
	return items, tx.failIfFinal(err)
}

// failIfFinal ends a frozen transaction whose versions are gone, or that was denied.
func (tx *Tx) failIfFinal(err error) error {
	switch {
	case errors.Is(err, fetch.ErrCollected):
		err = fmt.Errorf("%w: storage no longer has the versions that the transaction reads; it passed the age limit, was cut off from the leader, or slots moved", ErrTooOld)
	case !errors.Is(err, ErrDenied):
		return err
	}
	tx.Rollback()
	tx.failure = err
	return err
}

// stopLookingBack makes tx read the latest values, once older ones are gone.
func (tx *Tx) stopLookingBack() {
	tx.db.leader.edit(func() { tx.history.strategy.lookBack = false })
}
