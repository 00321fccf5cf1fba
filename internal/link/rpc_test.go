package link

import (
	"bytes"
	"errors"
	"testing"

	"google.golang.org/grpc/mem"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestTheCodecRefusesAFloodOfElements(t *testing.T) {
	batch, emptyFetch := new(wire.Fetches), []byte{0x0a, 0}
	err := codec{}.Unmarshal(mem.BufferSlice{mem.SliceBuffer(bytes.Repeat(emptyFetch, 1<<20))}, batch)
	if !errors.Is(err, wire.ErrTooLarge) || len(batch.Fetches) > 0 {
		t.Fatalf("%d fetches were decoded: %v", len(batch.Fetches), err)
	}
}
