//go:build linux

package machine

import (
	"bytes"
	"io"
)

// Pipe carries bytes from one process to another. Unlike io.Pipe it never waits for
// the other side, which may have been killed, except for bytes to read.
type Pipe struct {
	unread  bytes.Buffer
	closed  bool
	changed chan struct{}
}

// NewPipe returns an empty one.
func NewPipe() *Pipe { return &Pipe{changed: make(chan struct{}, 1)} }

func (p *Pipe) Read(into []byte) (int, error) {
	for p.unread.Len() == 0 && !p.closed {
		<-p.changed
	}
	return p.unread.Read(into)
}

func (p *Pipe) Write(data []byte) (int, error) {
	if p.closed {
		return 0, io.ErrClosedPipe
	}
	defer p.wake()
	return p.unread.Write(data)
}

// Close leaves what was written to be read.
func (p *Pipe) Close() {
	p.closed = true
	p.wake()
}

func (p *Pipe) wake() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}
