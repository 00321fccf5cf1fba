// Package link connects clients and nodes. Every connection opens with a
// greeting that names its channel and its cluster, so that one port carries
// gRPC and Raft and nobody talks to the wrong cluster or the wrong node.
package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/sgtdb/sgt/internal/wire"
)

// Channel is the protocol that follows the greeting.
type Channel uint32

// The channels.
const (
	RPC  Channel = iota + 1 // gRPC
	Raft                    // Raft's own transport
	Term                    // a leader asking for a coordinator's current term
	// Control is gRPC too, but out of reach of injected faults, so that a node
	// can still be watched and healed.
	Control
	// Sessions is never asked for. It takes the clients that offer plain frames in
	// place of RPC, which a node without it serves as they asked.
	Sessions
	// RaftPieces is Raft's transport too, for appends whose large entries are cut up.
	RaftPieces
	// Relay is passed on to a storage node; see Reach.
	Relay
)

const (
	magic           = "SGT"
	protocolVersion = 1
	maxGreeting     = 1024
	maxNodeGreeting = math.MaxUint16 // it may carry a tenant's rights
	greetingTimeout = 2 * time.Second
)

var errNotSGT = errors.New("it does not speak sgt's protocol")

// RefusedError is a node's answer to a caller that has come to the wrong place.
type RefusedError struct {
	Reason  string
	Foreign bool // the node is in another cluster than the caller
	Revoked bool // the caller's certificate is
}

func (e *RefusedError) Error() string { return e.Reason }

func writeGreeting(w io.Writer, g *wire.Greeting) error {
	g.Level = wire.NewestLevel
	body, err := g.MarshalVT()
	if err != nil {
		return err
	}
	if len(body) > maxNodeGreeting {
		return fmt.Errorf("a greeting of %d bytes, and the limit is %d; give the tenant fewer prefixes", len(body), maxNodeGreeting)
	}
	frame := binary.BigEndian.AppendUint16(append([]byte(magic), protocolVersion), uint16(len(body)))
	_, err = w.Write(append(frame, body...))
	return err
}

func readGreeting(r io.Reader) (*wire.Greeting, error) { return readGreetingUpTo(r, maxGreeting) }

func readGreetingUpTo(r io.Reader, limit uint16) (*wire.Greeting, error) {
	var head [len(magic) + 3]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	version, size := head[len(magic)], binary.BigEndian.Uint16(head[len(magic)+1:])
	if string(head[:len(magic)]) != magic || size > limit {
		return nil, errNotSGT
	}
	if version != protocolVersion {
		return nil, &RefusedError{Reason: fmt.Sprintf("protocol versions %d and %d cannot talk; upgrade the older sgt", version, protocolVersion)}
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, err
	}
	g := new(wire.Greeting)
	if g.UnmarshalVTUnsafe(body) != nil {
		return nil, errNotSGT
	}
	return g, nil
}
