package wire

import (
	"fmt"
	"reflect"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

const (
	// maxDecodedBytes bounds the heap that a message's elements take beside its
	// bytes. An empty element is two bytes on the wire and hundreds in memory.
	// It lets through a whole batch of the smallest real requests.
	maxDecodedBytes = 96 << 20
	// A message this short cannot reach that bound.
	harmlessBytes = 64 << 10

	// A transaction's reads are bounded by its own limit instead: its keys by their
	// bytes, and its read sets by how many different keys fit in those.
	maxReadBytes = MaxTxnBytes + 2*BatchBytes
	maxReadSets  = maxReadBytes / 3

	pointerBytes = 8
	sliceBytes   = 24
)

// fieldCost says what decoding one occurrence of a field takes.
type fieldCost struct {
	heap    int
	packed  bool   // each of its bytes may be an element
	fields  *costs // of a message
	read    bool   // a key or span that a transaction has read
	readSet bool
}

type costs map[protowire.Number]fieldCost

var costsByType sync.Map // protoreflect.FullName -> *costs

func costsOf(m protoreflect.MessageDescriptor) *costs {
	if known, ok := costsByType.Load(m.FullName()); ok {
		return known.(*costs)
	}
	all := costs{}
	for i := range m.Fields().Len() { // no message contains its own type
		f, c := m.Fields().Get(i), fieldCost{}
		switch {
		case f.Message() != nil:
			c.heap, c.fields = pointerBytes+structBytes(f.Message()), costsOf(f.Message())
		case !f.IsList():
			continue
		case f.Kind() == protoreflect.BytesKind || f.Kind() == protoreflect.StringKind:
			c.heap = sliceBytes
		default:
			c.heap, c.packed = pointerBytes, true
		}
		switch m.Name() + "." + f.Name() {
		case "Request.keys", "ReadSet.keys", "ReadSet.span":
			c.read = true
		case "Request.history":
			c.readSet = true
		}
		all[f.Number()] = c
	}
	costsByType.Store(m.FullName(), &all)
	return &all
}

func structBytes(m protoreflect.MessageDescriptor) int {
	t, err := protoregistry.GlobalTypes.FindMessageByName(m.FullName())
	if err != nil { // the entry of a map has no type
		return 2 * sliceBytes
	}
	return int(reflect.TypeOf(t.Zero().Interface()).Elem().Size())
}

// tally is what a message has been found to take so far.
type tally struct{ heap, readBytes, readSets int }

// CheckElements reports whether data has too many elements to be decoded into m.
func CheckElements(m proto.Message, data []byte) error {
	if len(data) <= harmlessBytes {
		return nil
	}
	kind := m.ProtoReflect().Descriptor()
	if err := new(tally).add(costsOf(kind), data); err != nil {
		return fmt.Errorf("a message of type %s and %d bytes: %w", kind.Name(), len(data), err)
	}
	return nil
}

func (t *tally) add(fields *costs, data []byte) error {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return protowire.ParseError(size)
		}
		var body []byte
		if kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(data)
			body, _ = protowire.ConsumeBytes(data[tag:])
		}
		data = data[size:]
		c := (*fields)[number]
		switch {
		case c.packed:
			t.heap += c.heap * max(len(body), 1)
		case c.read && c.fields != nil: // one span to a read set
		case c.read && len(body) > 0:
			t.readBytes += len(body)
		case c.readSet && len(body) > 0:
			t.readSets++
		default:
			t.heap += c.heap
		}
		if t.heap > maxDecodedBytes || t.readBytes > maxReadBytes || t.readSets > maxReadSets {
			return fmt.Errorf("%w: it has too many elements", ErrTooLarge)
		}
		if c.fields != nil {
			if err := t.add(c.fields, body); err != nil {
				return err
			}
		}
	}
	return nil
}
