package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/sgtdb/sgt/client"
)

func (a *API) getKey(ctx context.Context, c *call) error {
	conditions, err := parsePreconditions(c.header)
	if err != nil {
		return err
	}
	value, err := a.view(ctx, c)
	if err != nil { // a 404 goes before any precondition
		return err
	}
	tag := entityTag(value)
	if unmet := conditions.checkMatch(tag); unmet != nil {
		return unmet
	}
	c.w.Header().Set("ETag", tag)
	if conditions.checkNoneMatch(tag) != nil {
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	c.w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = c.w.Write(value) // nobody is left to tell
	return nil
}

// view returns the value of c's key, once it has room.
func (a *API) view(ctx context.Context, c *call) (value []byte, err error) {
	db, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	release, err := a.admitRead(ctx, 1, false)
	if err != nil {
		return nil, err
	}
	defer release()
	value, err = db.Get(ctx, []byte(c.name))
	if err != nil {
		return nil, err
	}
	return value, c.memory.take(len(value))
}

func (a *API) putKey(ctx context.Context, c *call) (err error) {
	if c.header.Get("Content-Range") != "" { // as from an upload that is resumed
		return badRequest.because("Content-Range is not supported, and the part would replace the value; send the whole value")
	}
	w := write{op: opPut, key: []byte(c.name), value: c.body}
	if c.query.Has("ttl") {
		if w.ttl, err = parseTTL(c.query.Get("ttl")); err != nil {
			return err
		}
	}
	if err := a.writeKey(ctx, c, w); err != nil {
		return err
	}
	c.w.Header().Set("ETag", entityTag(c.body))
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *API) deleteKey(ctx context.Context, c *call) error {
	if err := a.writeKey(ctx, c, write{op: opDelete, key: []byte(c.name)}); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

// writeKey reads the key only for a precondition, so that plain writes never conflict.
func (a *API) writeKey(ctx context.Context, c *call, w write) error {
	conditions, err := parsePreconditions(c.header)
	if err != nil {
		return err
	}
	attempts, bodyBytes := 0, c.memory.bytes
	check := func(tx *client.Tx) error {
		if !conditions.given() {
			return nil
		}
		attempts++
		release, err := a.admitAnswer(ctx, c, 1, attempts > 1)
		if err != nil {
			return err
		}
		defer release()
		tag := ""
		value, err := tx.Get(ctx, w.key)
		if err == nil { // tx keeps the value until it has committed
			tag, err = entityTag(value), c.memory.take(max(bodyBytes+len(value)-c.memory.bytes, 0))
		}
		if err != nil && !errors.Is(err, client.ErrNotFound) {
			return err
		}
		if unmet := cmp.Or(conditions.checkMatch(tag), conditions.checkNoneMatch(tag)); unmet != nil {
			return unmet
		}
		return nil
	}
	_, err = a.updateIf(ctx, check, writeSet{writes: []write{w}})
	return err
}
