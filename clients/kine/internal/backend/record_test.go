package backend

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

func TestTheStoredFormat(t *testing.T) {
	const stored = "\x01\x07\x02\x3c\xe8\x07\x02IDvalue"
	want := record{created: 7, version: 2, lease: 60, deadline: 1000, tail: "ID", head: []byte("value")}
	got, err := decodeRecord(nil, []byte(stored))
	if err != nil || !reflect.DeepEqual(got, want) || string(want.encode()) != stored {
		t.Errorf("got %+v, %v, and %q", got, err, want.encode())
	}
	if _, err := decodeRecord(nil, []byte("\x02"+stored[1:])); err == nil || !strings.Contains(err.Error(), "later release") {
		t.Errorf("a later format: got %v", err)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(record{created: 7, version: 2, tail: "ID", head: []byte("value")}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decodeRecord(nil, data)
		if err != nil {
			return
		}
		if again, err := decodeRecord(nil, r.encode()); err != nil || !reflect.DeepEqual(again, r) {
			t.Errorf("%+v became %+v, %v", r, again, err)
		}
	})
}

func FuzzKeys(f *testing.F) {
	const l = layout("kine/")
	f.Add("a", "a\x00", uint32(7))
	f.Fuzz(func(t *testing.T, a, b string, number uint32) {
		n := int64(number)
		if name, revision, err := l.parsePast(l.past(a, n)); name != a || revision != n || err != nil {
			t.Errorf("a past key: got %q, %d, %v", name, revision, err)
		}
		if deadline, name, err := l.parseDue(l.due(n, a)); name != a || deadline != n || err != nil {
			t.Errorf("a due key: got %d, %q, %v", deadline, name, err)
		}
		if before := bytes.Compare(l.past(a, n), l.pastStart(b)) < 0; before != (a < b) {
			t.Errorf("the past keys of %q and %q are out of order", a, b)
		}
		_, _, _ = l.parsePast(l.key(pastKeys, a))
		_, _, _ = l.parseDue(l.key(dueKeys, a))
	})
}
