package client

import (
	"context"
	"sync"
)

// signal tells one waiter, once, that a request has ended.
type signal chan struct{}

var signals = sync.Pool{New: func() any { return make(signal, 1) }}

func newSignal() signal { return signals.Get().(signal) }

func (s signal) raise() { s <- struct{}{} }

// wait reports false if ctx ends first. After true, s must not be used again.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-s: // cheaper than the full select, and usual for storage's answer
	default:
		select {
		case <-s:
		case <-ctx.Done():
			return false
		}
	}
	signals.Put(s)
	return true
}
