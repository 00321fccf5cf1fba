package httpapi

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
)

const eventStreamType = "text/event-stream"

// eventStream is an answer of server-sent events.
type eventStream struct {
	*call
	ctx     context.Context // its end cuts a write short
	drop    func()          // ends ctx
	guard   *budget.Lease   // empty; the events have their own
	stall   time.Duration
	control *http.ResponseController
	stop    func()
}

// openEventStream returns a stream, which must be closed.
func (a *API) openEventStream(ctx context.Context, drop func(), c *call) *eventStream {
	s := &eventStream{call: c, ctx: ctx, drop: drop, guard: a.events.room.Open(), stall: a.cfg.Stall, control: http.NewResponseController(c.w)}
	_ = s.control.SetReadDeadline(time.Time{}) // it would end the request; this fails only if the connection is gone
	c.w.Header().Set("Content-Type", eventStreamType)
	c.w.Header().Set("X-Accel-Buffering", "no") // nginx would hold events back
	c.w.Header().Set("Connection", "close")     // no later request inherits the deadlines
	cut := make(chan struct{})
	cancel := context.AfterFunc(ctx, func() {
		defer close(cut)
		_ = s.control.SetWriteDeadline(time.Now())
	})
	s.stop = func() {
		if !cancel() {
			<-cut
		}
	}
	return s
}

func (s *eventStream) close() {
	_ = s.renewDeadline() // for the end of the body
	s.stop()
}

func (s *eventStream) renewDeadline() error {
	if err := s.control.SetWriteDeadline(time.Now().Add(s.stall)); err != nil {
		return err
	}
	return s.ctx.Err() // checked second, as the line above may have undone the cut
}

func (s *eventStream) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, pieceBytes) {
		if err := s.renewDeadline(); err != nil {
			return written, err
		}
		n, err := s.w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
		s.guard.Moved()
	}
	return written, nil
}

// send writes events that have their text. The stream ends if the reader stalls
// while other watchers wait for room.
func (s *eventStream) send(events []*event) error {
	s.guard.Guard(s.drop)
	defer s.guard.Unguard()
	for _, e := range events {
		text := e.text
		if e.key.keys == 0 && s.fromEventSource() {
			// npm's eventsource ignores the id of an event without data. The name keeps it from onmessage.
			text = fmt.Appendf(nil, "event: progress\nid: %d\ndata: {\"position\":%[1]d,\"events\":[]}\n\n", e.key.position)
		}
		if _, err := s.Write(text); err != nil {
			return err
		}
	}
	return s.control.Flush()
}

// fromEventSource reports whether the caller asks as an EventSource does.
func (c *call) fromEventSource() bool {
	return strings.Contains(strings.ToLower(c.header.Get("Accept")), eventStreamType)
}

// putOff refuses a watch in a way that makes an EventSource try again. After any
// status but 200, it would stop for good.
func (c *call) putOff(p *problem) {
	c.w.Header().Set("Content-Type", eventStreamType)
	if after, err := watchStart(c); err == nil && after != client.Now {
		fmt.Fprintf(c.w, "id: %d\n", after) // by the standard, a new stream's first event resets the id
	}
	writeFailure(c.w, p, c.encoding)
}

// writeFailure writes a stream's last event, if the reader is still there.
func writeFailure(w io.Writer, p *problem, enc encoding) {
	if body, err := json.Marshal(p.body(enc)); err == nil {
		fmt.Fprintf(w, "event: error\ndata: %s\n\n", body)
	}
}
