package consensus

import (
	"errors"
	"runtime"

	"github.com/hashicorp/raft"
)

// halting keeps from Raft the two errors at which it would panic: a term that
// cannot be saved, and a committed entry that cannot be read. The disk has
// stopped the node by then, with a message. Raft must not go on as if the call
// had worked, so its goroutine ends; a shutdown counts that as a return.
type halting struct {
	stores
	running func() bool // until then the caller is the node's own goroutine
}

func (h halting) SetUint64(key []byte, value uint64) error {
	return h.halt(h.stores.SetUint64(key, value))
}

func (h halting) GetLog(index uint64, log *raft.Log) error {
	err := h.stores.GetLog(index, log)
	if errors.Is(err, raft.ErrLogNotFound) {
		return err
	}
	return h.halt(err)
}

func (h halting) halt(err error) error {
	if err != nil && h.running() {
		runtime.Goexit()
	}
	return err
}
