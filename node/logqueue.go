package node

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	maxQueuedLines = 1024
	// logPatience is how long a node that stops waits for its last lines to be taken.
	logPatience = 2 * time.Second
)

// logQueue stands between a node and its logger, which may block: a pipe that
// nobody reads would stop Raft. A full queue drops its oldest line, because the
// last ones say why a node stopped.
type logQueue struct {
	out     hclog.Logger
	dropped atomic.Uint64
	written chan struct{} // closed after the last line

	mu     sync.Mutex // for senders
	lines  chan logLine
	closed bool
}

type logLine struct {
	name, message string
	level         hclog.Level
	args          []any
}

// newLogQueue also returns the logger that fills the queue.
func newLogQueue(out hclog.Logger) (*logQueue, hclog.Logger) {
	q := &logQueue{out: out, written: make(chan struct{}), lines: make(chan logLine, maxQueuedLines)}
	in := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	in.RegisterSink(q)
	go q.write()
	return q, in
}

// Accept implements hclog.SinkAdapter. It never waits.
func (q *logQueue) Accept(name string, level hclog.Level, message string, args ...any) {
	if level < q.out.GetLevel() {
		return
	}
	line := logLine{name, message, level, make([]any, len(args))}
	for i, arg := range args {
		line.args[i] = frozen(arg)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.closed {
		select {
		case q.lines <- line:
			return
		default:
		}
		select {
		case <-q.lines:
			q.dropped.Add(1)
		default:
		}
	}
}

// frozen returns arg as it is now, since its owner may change it before it is written.
func frozen(arg any) any {
	switch arg := arg.(type) {
	case nil, bool, string, int, int32, int64, uint, uint32, uint64, float64, time.Duration, time.Time:
		return arg
	case []string:
		return slices.Clone(arg)
	case hclog.Format:
		return fmt.Sprintf(fmt.Sprint(arg[0]), arg[1:]...)
	}
	return fmt.Sprint(arg)
}

func (q *logQueue) write() {
	defer close(q.written)
	var told uint64
	for line := range q.lines {
		if dropped := q.dropped.Load(); dropped > told {
			q.out.Warn("lines were dropped here, because the log was not read quickly enough", "lines", dropped-told)
			told = dropped
		}
		out := q.out
		if line.name != "" {
			out = out.Named(line.name)
		}
		out.Log(line.level, line.message, line.args...)
	}
}

// close returns once all lines are written, or after logPatience.
func (q *logQueue) close() {
	q.mu.Lock()
	q.closed = true
	close(q.lines)
	q.mu.Unlock()
	select {
	case <-q.written:
	case <-time.After(logPatience):
	}
}
