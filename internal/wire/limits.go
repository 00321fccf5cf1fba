package wire

import (
	"errors"
	"fmt"
	"time"
)

// Limits that both the client and the leader enforce.
const (
	MaxKeyBytes   = 16 << 10
	MaxValueBytes = 1 << 20
	MaxTxnBytes   = 16 << 20 // keys, spans and written values
)

const (
	// BatchBytes is the size at which a batch is cut. One item may exceed it.
	BatchBytes = 1 << 20

	// SmallValueBytes is the size of the largest value that the leader keeps and answers with.
	SmallValueBytes = 4 << 10
	// SmallReadKeys is the most keys of a read or a page that the leader fetches.
	SmallReadKeys = 128

	// MaxMessageBytes lets through the largest legal transaction, millions of
	// tiny reads with a position each. gRPC ends a stream at a larger message.
	MaxMessageBytes = 256 << 20

	// MaxInFlight bounds the unanswered requests on one stream.
	MaxInFlight = 8192

	// MaxWatches bounds the watches of one client. Their requests come on top of MaxInFlight.
	MaxWatches = 4096

	// HoardedSnapshots is how many a client must keep open to be named in the status.
	HoardedSnapshots = 128

	// MaxExpiryBytes bounds the memory that the deadlines of keys take on a coordinator.
	MaxExpiryBytes = 512 << 20

	// Heartbeat is how often the server of an idle stream says that it is there.
	Heartbeat = 200 * time.Millisecond
)

// Causes of a refused key, value or transaction.
var (
	ErrEmptyKey = errors.New("empty key")
	ErrTooLarge = errors.New("too large")
)

// CheckKey reports why key cannot be stored.
func CheckKey(key []byte) error {
	if len(key) == 0 {
		return ErrEmptyKey
	}
	return checkSize("key", len(key), MaxKeyBytes)
}

// CheckRecord reports why r cannot be written.
func CheckRecord(r Record) error {
	if err := CheckKey(r.Key); err != nil {
		return err
	}
	return checkSize("value", len(r.Value), MaxValueBytes)
}

// CheckSpan reports why s cannot be read. A bound may be one byte longer than
// a key, to lie just after the longest one.
func CheckSpan(s *Span) error {
	return checkSize("range bound", max(len(s.GetStart()), len(s.GetEnd())), MaxKeyBytes+1)
}

// CheckTxn reports whether a transaction of this many bytes is too large.
func CheckTxn(bytes int) error { return checkSize("transaction", bytes, MaxTxnBytes) }

func checkSize(what string, size, limit int) error {
	if size > limit {
		return fmt.Errorf("%w: %s of %d bytes, and the limit is %d", ErrTooLarge, what, size, limit)
	}
	return nil
}
