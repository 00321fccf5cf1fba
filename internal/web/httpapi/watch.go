package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/sgtdb/sgt/client"
)

// watchStart prefers Last-Event-ID, since a client that reconnects keeps its first URL.
func watchStart(c *call) (uint64, error) {
	resumed := c.header.Get("Last-Event-ID")
	if resumed == "" && !c.query.Has("after") {
		return client.Now, nil
	}
	text := cmp.Or(resumed, c.query.Get("after"))
	after, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, badRequest.because(`%.60q is not a position; leave out "after" and Last-Event-ID to watch from now`, text)
	}
	return after, nil
}

// watch sends its status only once the cluster has accepted the watch. From then
// on an error is the stream's last event.
func (a *API) watch(ctx context.Context, c *call) error {
	// Keys in a URL are percent-encoded bytes, whatever the encoding of the JSON.
	r, err := rangeRequest{c.query.Get("prefix"), c.query.Get("start"), c.query.Get("end")}.decode(asText)
	if err != nil {
		return err
	}
	after, err := watchStart(c)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.watching, cancel)()
	var stream *eventStream
	w := &watcher{api: a, span: r, encoding: c.encoding, after: after}
	err = w.run(ctx, func(events []*event) error {
		if stream == nil {
			stream = a.openEventStream(ctx, cancel, c)
		}
		if c.method == http.MethodHead {
			return io.EOF // it has its answer
		}
		return stream.send(events)
	})
	if stream == nil {
		return err
	}
	defer stream.close()
	writeFailure(stream, problemOf(err), c.encoding)
	return nil
}

// follow returns why the watch has ended. A node that hears nothing from the
// cluster ends it, so that the caller can try another.
func (a *API) follow(ctx context.Context, r client.Range, after uint64, send func(client.Change) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(a.cfg.Timeout, func() {
		cancel(unavailable.because("this node has not heard from a leader for %v; resume the watch, on another coordinator if you can", a.cfg.Timeout))
	})
	defer silence.Stop()
	db, err := a.connect(ctx)
	if err != nil {
		return err
	}
	for change, err := range db.WatchProgress(ctx, r, after) {
		silence.Stop()
		switch {
		case errors.Is(err, client.ErrTooOld):
			return historyGone.because("%v; read the range again from a snapshot, and watch from its position", err)
		case err != nil && problemOf(err).kind == internal: // the leader has refused the position
			return badRequest.because("%v", err)
		case err != nil:
			return cmp.Or(context.Cause(ctx), err)
		}
		if err := send(change); err != nil {
			return err
		}
		silence.Reset(a.cfg.Timeout)
	}
	return client.ErrClosed
}
