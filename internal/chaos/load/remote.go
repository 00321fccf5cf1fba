package load

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// Serve is a client in a process of its own, so that it can be killed. It runs
// the orders from in, and reports on each just before its commit and at its end.
func Serve(ctx context.Context, db *client.DB, in io.Reader, out io.Writer) (err error) {
	orders, results, began := json.NewDecoder(in), json.NewEncoder(out), time.Now()
	now := func() time.Duration { return time.Since(began) }
	for err == nil {
		var o order
		if err = orders.Decode(&o); err == nil {
			// If the first report fails, so does the second.
			err = results.Encode(execute(ctx, db, o, now, func(r result) { _ = results.Encode(r) }))
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// KillClient sends SIGKILL to the client process as it is about to commit, or
// just has. Another takes its place.
func (l *Load) KillClient(ctx context.Context) error {
	killed := make(chan struct{})
	select {
	case l.kills <- killed:
		<-killed
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(patience):
		return errors.New("the client process never came to a commit")
	}
}

// remote is the other end of Serve.
type remote struct {
	*Load
	child   Child // nil while there is none
	orders  *json.Encoder
	results *json.Decoder
}

func (l *Load) spawn(ctx context.Context, hold bool) (Child, error) {
	addrs, err := l.cfg.Addrs()
	if err != nil {
		return nil, err
	}
	return l.cfg.Spawn(ctx, hold, addrs)
}

func (r *remote) start(ctx context.Context) error {
	child, err := r.spawn(ctx, false)
	if err == nil {
		r.child, r.orders, r.results = child, json.NewEncoder(child), json.NewDecoder(child)
	}
	return err
}

// kill reports whether the process had failed by itself.
func (r *remote) kill() (failed bool) {
	if r.child != nil {
		failed, r.child = r.child.End(), nil
	}
	return failed
}

// execute replaces the times of the other process by bounds on this one's clock.
func (r *remote) execute(ctx context.Context, o order) result {
	began := r.Now()
	last := r.converse(ctx, o)
	t := last.Txn
	if t.Outcome == "" {
		t.Outcome, t.Error = trace.Unknown, "its process ended"
		if r.kill() {
			last.Broken = "the client process failed"
		}
	}
	if t.Committing != 0 || t.Outcome == trace.Unknown {
		t.Committing = began
	}
	t.Began, t.LastRead, t.Started, t.Ended = began, began, r.Now(), r.Now()
	return last
}

// converse returns the last report on o.
func (r *remote) converse(ctx context.Context, o order) result {
	last := result{Txn: new(trace.Txn)}
	if r.child == nil {
		if err := r.start(ctx); err != nil {
			last.Broken = "cannot start the client process: " + err.Error()
			return last
		}
	}
	for err := r.orders.Encode(o); err == nil && last.Txn.Outcome == ""; {
		var next result
		if err = r.results.Decode(&next); err != nil {
			break
		}
		if last = next; last.Txn.Outcome == "" && len(last.Txn.Writes) > 0 {
			select {
			case killed := <-r.kills:
				r.kill()
				close(killed)
				return last
			default:
			}
		}
	}
	return last
}
