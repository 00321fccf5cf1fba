package backend

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/k3s-io/kine/pkg/server"
)

const (
	// format is the first byte of each record and of the floor.
	format = 1

	maxObjectBytes = 3 << 19 // as in etcd
	// maxHeadBytes leaves room for the rest of a record in one of sgt's values.
	maxHeadBytes = 1<<20 - 1<<10
)

// record is one version of an object.
type record struct {
	created  int64  // the revision that created the object, or 0 if this one did
	version  int64  // counts the writes since then
	lease    int64  // in seconds, which kine also uses as its id
	deadline int64  // in Unix milliseconds, if it has a lease
	tail     string // the id of the rest of the value, if head is not all
	head     []byte
}

func (r record) encode() []byte {
	data := make([]byte, 0, 32+len(r.tail)+len(r.head))
	data = appendNumbers(data, r.created, r.version, r.lease, r.deadline, int64(len(r.tail)))
	return append(append(data, r.tail...), r.head...)
}

// decodeRecord does not copy the head. key is for the error.
func decodeRecord(key, data []byte) (r record, _ error) {
	var tailBytes int64
	rest, ok := cutNumbers(data, &r.created, &r.version, &r.lease, &r.deadline, &tailBytes)
	if !ok || tailBytes > int64(len(rest)) {
		return record{}, foreign(key)
	}
	r.tail, r.head = string(rest[:tailBytes]), rest[tailBytes:]
	return r, nil
}

// appendNumbers appends the format, and then numbers that are not negative.
func appendNumbers(data []byte, numbers ...int64) []byte {
	data = append(data, format)
	for _, n := range numbers {
		data = binary.AppendUvarint(data, uint64(n))
	}
	return data
}

func cutNumbers(data []byte, numbers ...*int64) (rest []byte, ok bool) {
	if len(data) == 0 || data[0] != format {
		return nil, false
	}
	rest = data[1:]
	for _, number := range numbers {
		n, size := binary.Uvarint(rest)
		if size <= 0 || int64(n) < 0 {
			return nil, false
		}
		*number, rest = int64(n), rest[size:]
	}
	return rest, true
}

// object is a record with what its key and its Modified say.
type object struct {
	record
	name     string
	revision int64
}

// withoutValue is o as kine knows it, but for the value.
func (o *object) withoutValue() *server.KeyValue {
	return &server.KeyValue{Key: o.name, Version: o.version, CreateRevision: cmp.Or(o.created, o.revision), ModRevision: o.revision, Lease: o.lease}
}

// getter is a transaction, a snapshot or the writes of a commit.
type getter interface {
	Get(ctx context.Context, key []byte) ([]byte, error)
}

// whole is o as kine knows it.
func (l layout) whole(ctx context.Context, from getter, o *object) (*server.KeyValue, error) {
	kv := o.withoutValue()
	kv.Value = o.head
	if o.tail == "" {
		return kv, nil
	}
	tail, err := from.Get(ctx, l.key(tailKeys, o.tail))
	if err != nil {
		return nil, fmt.Errorf("reading the end of %.200q: %w", o.name, err)
	}
	kv.Value = slices.Concat(o.head, tail)
	return kv, nil
}
