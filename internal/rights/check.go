package rights

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/sgtdb/sgt/internal/wire"
)

// Whether a request is denied depends only on what it names, never on the keys that exist.

// spanRule is what an operation makes of a request without a span.
type spanRule int

const (
	noKeys spanRule = iota + 1
	allKeys
)

// operations lists those that are open to tenants.
var operations = map[wire.Op]spanRule{
	wire.Op_OP_READ:        noKeys,
	wire.Op_OP_SCAN:        allKeys,
	wire.Op_OP_COMMIT:      noKeys,
	wire.Op_OP_ROLLBACK:    noKeys,
	wire.Op_OP_RESUME:      noKeys,
	wire.Op_OP_SNAPSHOT:    allKeys,
	wire.Op_OP_RELEASE:     noKeys,
	wire.Op_OP_RELEASE_ALL: noKeys,
	wire.Op_OP_WATCH:       noKeys,
	wire.Op_OP_UNWATCH:     noKeys,
	wire.Op_OP_TTLS:        allKeys,
}

// CheckRequest says why the leader must not take request. It looks at every field
// that names keys, whether or not the operation uses it. For a turn, see Confine.
func (r Rights) CheckRequest(request *wire.Request) error {
	span := request.Span
	switch rule := operations[request.Op]; {
	case rule == 0:
		return fmt.Errorf("operation %d is not for tenants", request.Op)
	case rule == allKeys && span == nil:
		span = new(wire.Span)
	}
	err := cmp.Or(r.checkReads(request.Keys, span), r.checkWrites(request.Writes), r.checkWrites(request.Bases),
		r.checkReadSet(request.Start), r.checkReadSet(request.BasesAt))
	for _, read := range request.History {
		err = cmp.Or(err, r.checkReadSet(read))
	}
	return err
}

// CheckFetch says why storage must not answer fetch.
func (r Rights) CheckFetch(fetch *wire.Fetch) error { return r.checkReads(fetch.Keys, fetch.Span) }

func (r Rights) checkReadSet(read *wire.ReadSet) error {
	return r.checkReads(read.GetKeys(), read.GetSpan())
}

func (r Rights) checkReads(keys [][]byte, span *wire.Span) error {
	for _, key := range keys {
		if !r.MayRead(key) {
			return r.lacks("read", fmt.Sprintf("the key %.200q", key))
		}
	}
	if span == nil {
		return nil
	}
	start, end := span.Start, span.End
	if span.Empty() { // so that it does not matter what others make of bounds in the wrong order
		start, end = end, start
	}
	if !r.MayReadRange(start, end) {
		return r.lacks("read", describe(span))
	}
	return nil
}

func (r Rights) checkWrites(records []byte) error {
	for len(records) > 0 {
		w, rest, err := wire.CutRecord(records)
		if err != nil {
			return errors.New("the keys of malformed records cannot be checked")
		}
		if !r.MayWrite(w.Key) {
			return r.lacks("write", fmt.Sprintf("the key %.200q", w.Key))
		}
		records = rest
	}
	return nil
}

func (r Rights) lacks(right, what string) error {
	return fmt.Errorf("tenant %q has no right to %s %s", r.Tenant, right, what)
}

func describe(span *wire.Span) string {
	switch {
	case span.Bytes() == 0:
		return "all keys; ask for a range under one of its prefixes"
	case len(span.End) == 0:
		return fmt.Sprintf("all keys from %.200q on", span.Start)
	}
	return fmt.Sprintf("all keys from %.200q up to %.200q", span.Start, span.End)
}
