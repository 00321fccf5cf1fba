package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/sgtdb/sgt/client"
)

// kind is a class of error. Retryable promises that nothing was committed, and
// that a new transaction may fare better.
type kind struct {
	status    int
	code      string
	retryable bool
}

var (
	badRequest         = kind{http.StatusBadRequest, "bad_request", false}
	notText            = kind{http.StatusBadRequest, "not_text", false}
	otherCommit        = kind{http.StatusBadRequest, "other_commit", false}
	forbidden          = kind{http.StatusForbidden, "forbidden", false}
	denied             = kind{http.StatusForbidden, "denied", false}
	notFound           = kind{http.StatusNotFound, "not_found", false}
	noRoute            = kind{http.StatusNotFound, "no_route", false}
	unknownTxn         = kind{http.StatusNotFound, "unknown_txn", false}
	wrongMethod        = kind{http.StatusMethodNotAllowed, "wrong_method", false}
	conflict           = kind{http.StatusConflict, "conflict", true}
	notNumber          = kind{http.StatusUnprocessableEntity, "not_number", false}
	historyGone        = kind{http.StatusGone, "too_old", false}
	tooOld             = kind{http.StatusGone, "too_old", true}
	rolledBack         = kind{http.StatusGone, "rolled_back", false}
	committed          = kind{http.StatusGone, "committed", false}
	preconditionFailed = kind{http.StatusPreconditionFailed, "precondition_failed", false}
	tooLarge           = kind{http.StatusRequestEntityTooLarge, "too_large", false}
	internal           = kind{http.StatusInternalServerError, "internal", false}
	unsupported        = kind{http.StatusNotImplemented, "unsupported", false}
	leaderChanged      = kind{http.StatusServiceUnavailable, "leader_changed", true}
	unavailable        = kind{http.StatusServiceUnavailable, "unavailable", true}
	busy               = kind{http.StatusServiceUnavailable, "busy", true}
	noSpace            = kind{http.StatusInsufficientStorage, "no_space", false}
	unknownOutcome     = kind{http.StatusGatewayTimeout, "unknown_outcome", false}
)

// clientErrors are in order of precedence, since one error may match several.
var clientErrors = []struct {
	err  error
	kind kind
}{
	{client.ErrUnknownOutcome, unknownOutcome},
	{client.ErrDenied, denied},
	{client.ErrConflict, conflict},
	{client.ErrLeaderChanged, leaderChanged},
	{client.ErrTooOld, tooOld},
	{client.ErrTooLarge, tooLarge},
	{client.ErrNoSpace, noSpace},
	{client.ErrNotNumber, notNumber},
	{client.ErrUnsupported, unsupported},
	{client.ErrEmptyKey, badRequest},
	{client.ErrNotFound, notFound},
	{client.ErrUnavailable, unavailable},
	{client.ErrClosed, unavailable},
	{context.DeadlineExceeded, unavailable},
	{context.Canceled, unavailable},
}

// problem is an error as the caller gets it.
type problem struct {
	kind
	message string
	cycle   []client.Edge
}

func (p *problem) Error() string { return p.message }

func (k kind) because(format string, args ...any) *problem {
	return &problem{kind: k, message: fmt.Sprintf(format, args...)}
}

func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	p := &problem{kind: internal, message: err.Error()}
	for _, known := range clientErrors {
		if errors.Is(err, known.err) {
			p.kind = known.kind
			break
		}
	}
	if c, ok := errors.AsType[*client.ConflictError](err); ok {
		p.cycle = c.Cycle
	}
	return p
}

// bytes estimates the memory that p holds.
func (p *problem) bytes() int {
	size := len(p.message)
	for _, e := range p.cycle {
		size += entryBytes + len(e.Key) + len(e.FromLabel) + len(e.ToLabel)
	}
	return size
}

type errorBody struct {
	Code      string     `json:"code"`
	Message   string     `json:"message"`
	Retryable bool       `json:"retryable"`
	Verified  bool       `json:"verified,omitzero"` // release 0.2 did not commit the read behind a 404
	Cycle     []edgeBody `json:"cycle,omitzero"`
}

type edgeBody struct {
	From      string          `json:"from"`
	To        string          `json:"to"`
	Kind      client.EdgeKind `json:"kind"`
	Key       string          `json:"key,omitzero"`
	KeyBase64 []byte          `json:"key_base64,omitzero"`
	FromLabel string          `json:"from_label,omitzero"`
	ToLabel   string          `json:"to_label,omitzero"`
}

func (p *problem) write(w http.ResponseWriter, enc encoding) { writeJSON(w, p.status, p.body(enc)) }

func (p *problem) body(enc encoding) errorBody {
	body := errorBody{Code: p.code, Message: strings.ToValidUTF8(p.message, "\uFFFD"), Retryable: p.retryable, Verified: p.kind == notFound}
	note := ""
	for _, e := range p.cycle {
		edge := edgeBody{From: e.From, To: e.To, Kind: e.Kind, FromLabel: e.FromLabel, ToLabel: e.ToLabel}
		var ok bool
		if edge.Key, ok = enc.encode(e.Key); !ok {
			edge.KeyBase64, note = e.Key, "; a key on the cycle is not UTF-8, so it is in key_base64"
		}
		body.Cycle = append(body.Cycle, edge)
	}
	body.Message += note
	return body
}
