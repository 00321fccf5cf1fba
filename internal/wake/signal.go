package wake

import (
	"context"
	"sync"
)

// Signal tells one waiter, once, that a request has ended.
type Signal chan struct{}

var signals = sync.Pool{New: func() any { return make(Signal, 1) }}

// NewSignal returns one that has not been raised.
func NewSignal() Signal { return signals.Get().(Signal) }

// Raise never blocks.
func (s Signal) Raise() { s <- struct{}{} }

// Wait reports false if ctx ends first. After true, s must not be used again.
func (s Signal) Wait(ctx context.Context) bool {
	select {
	case <-s: // cheaper than the full select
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
