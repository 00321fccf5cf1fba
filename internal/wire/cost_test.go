package wire

import (
	"bytes"
	"errors"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// repeated returns n occurrences of a field.
func repeated(number protowire.Number, body []byte, n int) []byte {
	return bytes.Repeat(protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), body), n)
}

func TestMessagesAreBoundedInElements(t *testing.T) {
	encode := func(m proto.Message) []byte {
		data, err := proto.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	rollback, read := encode(&Request{Op: Op_OP_ROLLBACK, Txn: 1 << 14}), encode(&ReadSet{Keys: [][]byte{[]byte("a key of 20 letters.")}})
	for name, c := range map[string]struct {
		into  proto.Message
		data  []byte
		legal bool
	}{
		"empty fetches":          {new(Fetches), repeated(1, nil, 1<<20), false},
		"empty read sets":        {new(Requests), repeated(2, repeated(7, nil, 1<<20), 1), false},
		"empty commits":          {new(Feed), repeated(2, nil, 1<<20), false},
		"pins":                   {new(CopyRequest), repeated(3, make([]byte, 16<<20), 1), false},
		"more keys than may be":  {new(Requests), repeated(2, repeated(8, make([]byte, 1<<10), 20<<10), 1), false},
		"a batch of rollbacks":   {new(Requests), repeated(2, rollback, BatchBytes/len(rollback)+1), true},
		"16 MiB of single reads": {new(Requests), repeated(2, repeated(7, read, MaxTxnBytes/20), 1), true},
	} {
		if err := CheckElements(c.into, c.data); c.legal && err != nil || !c.legal && !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzTally(f *testing.F) {
	f.Add(repeated(2, repeated(7, repeated(4, []byte("k"), 2), 2), 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		var sum tally
		m := new(Requests)
		if sum.add(costsOf(m.ProtoReflect().Descriptor()), data) == nil && m.UnmarshalVTUnsafe(data) == nil && sum.heap < len(m.Requests)*pointerBytes {
			t.Fatalf("%d requests were counted as %d bytes", len(m.Requests), sum.heap)
		}
	})
}
