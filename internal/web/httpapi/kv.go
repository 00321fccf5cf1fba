package httpapi

import (
	"context"
	"net/http"
	"strconv"

	"github.com/sgtdb/sgt/client"
)

func (a *API) getKey(ctx context.Context, c *call) error {
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	var value []byte
	err = db.View(ctx, func(tx *client.Tx) (err error) {
		value, err = tx.Get(ctx, []byte(c.name))
		return err
	})
	if err != nil {
		return err
	}
	if err := c.memory.take(len(value)); err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	c.w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = c.w.Write(value) // nobody is left to tell
	return nil
}

func (a *API) putKey(ctx context.Context, c *call) error {
	return a.update(ctx, c, func(tx *client.Tx) error { return tx.Put([]byte(c.name), c.body) })
}

func (a *API) deleteKey(ctx context.Context, c *call) error {
	return a.update(ctx, c, func(tx *client.Tx) error { return tx.Delete([]byte(c.name)) })
}

func (a *API) update(ctx context.Context, c *call, write func(*client.Tx) error) error {
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	if err := db.Update(ctx, write); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}
