package link

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/wire"
)

// A session in frames carries each message after its length in four bytes. That spares
// it the two hand-overs between goroutines that gRPC takes. An empty frame is only a
// sign of life.

const (
	// frameBuffer fits the usual message.
	frameBuffer = 4 << 10
	// A frame is written in pieces, so that a slow peer can be told from a stalled one.
	pieceBytes = 64 << 10
	// A client that has sent nothing, or taken nothing, for two of these counts as gone.
	framesIdle = 5 * time.Second
)

var errConnectionLost = errors.New("connection lost")

// pieces are shared, since most connections are idle most of the time.
var pieces = sync.Pool{New: func() any { return new([pieceBytes]byte) }}

type outgoing interface {
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
}

// writeFrame keeps lease, which may be nil, told of its progress.
func writeFrame(conn *Conn, m outgoing, lease *budget.Lease) error {
	size := m.SizeVT()
	var frame []byte
	if 4+size > frameBuffer && 4+size <= pieceBytes {
		piece := pieces.Get().(*[pieceBytes]byte)
		defer pieces.Put(piece)
		frame = piece[:4+size]
	} else {
		frame = make([]byte, 4+size)
	}
	binary.BigEndian.PutUint32(frame, uint32(size))
	if _, err := m.MarshalToSizedBufferVT(frame[4:]); err != nil {
		return err
	}
	if lease != nil {
		lease.Guard(conn.drop)
	}
	for piece := range slices.Chunk(frame, pieceBytes) {
		if _, err := conn.Write(piece); err != nil {
			return err
		}
		lease.Moved()
	}
	return nil
}

// readLength returns the length of the next frame that is not empty.
func readLength(in *bufio.Reader, limit int) (int, error) {
	for {
		head, err := in.Peek(4)
		if err != nil {
			return 0, errConnectionLost
		}
		size := binary.BigEndian.Uint32(head)
		if uint64(size) > uint64(limit) {
			return 0, fmt.Errorf("a message of %d bytes, and the limit is %d", size, limit)
		}
		_, _ = in.Discard(4) // cannot fail after the Peek
		if size > 0 {
			return int(size), nil
		}
	}
}

// readBody keeps lease, which may be nil, told of its progress.
func readBody(in io.Reader, size int, lease *budget.Lease) ([]byte, error) {
	body := make([]byte, size)
	for rest := body; len(rest) > 0; lease.Moved() {
		n, err := in.Read(rest)
		rest = rest[n:]
		if err != nil && len(rest) > 0 {
			return nil, errConnectionLost
		}
	}
	return body, nil
}

// decode leaves m pointing into body.
func decode(m message, body []byte) error {
	if err := wire.CheckElements(m, body); err != nil {
		return err
	}
	return m.UnmarshalVTUnsafe(body)
}
