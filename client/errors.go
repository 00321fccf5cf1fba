package client

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sgtdb/sgt/internal/fetch"
	"github.com/sgtdb/sgt/internal/wire"
)

// Errors for errors.Is. Update and View retry the first four.
var (
	// ErrConflict is matched by a *ConflictError: going on would have closed a
	// cycle of conflicts.
	ErrConflict = errors.New("conflict")

	// ErrLeaderChanged is returned when the leader changed during a transaction
	// and something that it had read was overwritten before the change.
	ErrLeaderChanged = errors.New("the leader changed")

	// ErrTooOld is returned when a transaction has passed the cluster's age
	// limit, a snapshot has expired while its client was cut off, or a watch is at
	// a position that the cluster no longer keeps.
	ErrTooOld = errors.New("too old")

	// ErrUnavailable is returned when the cluster did not serve a call. Nothing
	// was committed. If the context ended, the error matches its error too.
	ErrUnavailable = fetch.ErrUnavailable

	// ErrUnknownOutcome is returned when a commit was sent but its answer never
	// came. It may have committed, so it is not retried as a new transaction.
	ErrUnknownOutcome = errors.New("unknown outcome")

	// ErrNoSpace is returned for a commit that puts a value on a storage node whose
	// disk is nearly full. Reads and deletes still work. PutTTL also gets it while
	// the coordinators have no room for another key that expires.
	ErrNoSpace = errors.New("no space")

	// ErrNotNumber is returned for a commit whose Add meets a value that is not an
	// int64 in decimal text, or overflows. Nothing was committed.
	ErrNotNumber = wire.ErrNotNumber

	// ErrUnsupported is returned for an add, an expiry or a watch while the cluster
	// has a coordinator that is too old for it, and for Modified while it has such a
	// node. Nothing was committed.
	ErrUnsupported = errors.New("unsupported")

	// ErrDenied is returned to a tenant for a key or a range that does not lie wholly
	// within its rights, whether or not any key is there. It is also returned to any
	// holder of a revoked certificate. Nothing was committed.
	ErrDenied = fetch.ErrDenied

	// ErrNotFound is returned by Get for an absent key.
	ErrNotFound = errors.New("key not found")

	// ErrEmptyKey is returned for a key of no bytes.
	ErrEmptyKey = wire.ErrEmptyKey

	// ErrTooLarge is returned for a key over 16 KiB, a value over 1 MiB, or an
	// operation that would take a transaction over 16 MiB.
	ErrTooLarge = wire.ErrTooLarge

	// ErrReadOnly is returned for a write inside View.
	ErrReadOnly = errors.New("write in a read-only transaction")

	// ErrTxDone is returned when a transaction is used after it has ended. If it
	// failed, the error matches the cause too.
	ErrTxDone = errors.New("the transaction has ended")

	// ErrClosed is returned when a DB or a Snapshot is used after Close.
	ErrClosed = errors.New("closed")
)

// EdgeKind is the reason why one transaction must come before another.
type EdgeKind string

// The kinds of edge.
const (
	RealTime   EdgeKind = "real-time"   // From committed before To began
	WriteWrite EdgeKind = "write-write" // From wrote Key before To did
	WriteRead  EdgeKind = "write-read"  // From wrote Key before To read it
	ReadWrite  EdgeKind = "read-write"  // From read Key before To overwrote it
)

// Edge says that From must come before To in any serial order.
type Edge struct {
	From, To string // as given by Tx.ID
	Kind     EdgeKind
	Key      []byte // nil for RealTime

	FromLabel, ToLabel string // as given to Tx.SetLabel
}

// String says in words why From comes before To.
func (e Edge) String() string {
	from, to := cmp.Or(showLabel(e.FromLabel), e.From), cmp.Or(showLabel(e.ToLabel), e.To)
	if from == to {
		to = "another " + to
	}
	switch e.Kind {
	case RealTime:
		return fmt.Sprintf("%s committed before %s began", from, to)
	case WriteWrite:
		return fmt.Sprintf("%s wrote %s before %s did", from, showKey(e.Key), to)
	case WriteRead:
		return fmt.Sprintf("%s wrote %s before %s read it", from, showKey(e.Key), to)
	case ReadWrite:
		return fmt.Sprintf("%s read %s before %s overwrote it", from, showKey(e.Key), to)
	}
	return fmt.Sprintf("%s comes before %s", from, to)
}

// showLabel quotes a label that could act on a terminal, or pass for the end of an edge.
func showLabel(label string) string {
	if quoted := strconv.Quote(label); len(quoted) != len(label)+2 || strings.Contains(label, ";") {
		return quoted
	}
	return label
}

var plainKey = regexp.MustCompile(`^[\w./:-]+$`)

func showKey(key []byte) string {
	if plainKey.Match(key) {
		return string(key)
	}
	return fmt.Sprintf("%.200q", key)
}

// ConflictError is an abort with its proof.
type ConflictError struct {
	// Cycle leaves the aborted transaction by its first edge and returns to it
	// by its last. All other transactions on it have committed.
	Cycle []Edge
}

// Is makes e match ErrConflict.
func (e *ConflictError) Is(target error) bool { return target == ErrConflict }

func (e *ConflictError) Error() string {
	steps := make([]string, len(e.Cycle))
	for i, edge := range e.Cycle {
		steps[i] = edge.String()
	}
	return "conflict: " + strings.Join(steps, "; ")
}

func txnName(client, txn uint64) string { return fmt.Sprintf("%016x-%d", client, txn) }

var (
	edgeKinds = map[uint32]EdgeKind{1: RealTime, 2: WriteWrite, 3: WriteRead, 4: ReadWrite}
	refusals  = map[wire.Code]error{
		wire.Code_CODE_LEADER_CHANGED:  ErrLeaderChanged,
		wire.Code_CODE_TOO_OLD:         ErrTooOld,
		wire.Code_CODE_TOO_LARGE:       ErrTooLarge,
		wire.Code_CODE_UNAVAILABLE:     ErrUnavailable,
		wire.Code_CODE_NO_SPACE:        ErrNoSpace,
		wire.Code_CODE_NOT_NUMBER:      ErrNotNumber,
		wire.Code_CODE_UNSUPPORTED:     ErrUnsupported,
		wire.Code_CODE_UNKNOWN_OUTCOME: ErrUnknownOutcome,
		wire.Code_CODE_DENIED:          ErrDenied,
	}
)

func errorOf(reply *wire.Reply) error {
	switch reply.Code {
	case wire.Code_CODE_OK, wire.Code_CODE_NEED_VALUES:
		return nil
	case wire.Code_CODE_CONFLICT:
		conflict := &ConflictError{Cycle: make([]Edge, len(reply.Cycle))}
		for i, e := range reply.Cycle {
			conflict.Cycle[i] = Edge{
				From: txnName(e.FromClient, e.FromTxn), To: txnName(e.ToClient, e.ToTxn), Kind: edgeKinds[e.Kind], Key: append([]byte(nil), e.Key...),
				FromLabel: strings.Clone(e.FromLabel), ToLabel: strings.Clone(e.ToLabel),
			}
		}
		return conflict
	}
	if kind := refusals[reply.Code]; kind != nil {
		return fmt.Errorf("%w: %s", kind, reply.Message)
	}
	return errors.New(reply.Message)
}

func retryable(err error) bool {
	return !errors.Is(err, ErrClosed) &&
		(errors.Is(err, ErrConflict) || errors.Is(err, ErrLeaderChanged) || errors.Is(err, ErrTooOld) || errors.Is(err, ErrUnavailable))
}
