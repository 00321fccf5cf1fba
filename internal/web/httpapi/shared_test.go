package httpapi

import (
	"bytes"
	"testing"

	"github.com/sgtdb/sgt/client"
)

func TestWatchersOfOnePartOfACommitShareItsText(t *testing.T) {
	events := newSharedEvents(1 << 20)
	change := client.Change{Position: 7, Events: []client.Event{{Key: []byte("a"), Value: bytes.Repeat([]byte("x"), 1<<20)}, {Key: []byte("b")}}}
	var held []*event
	for range 600 {
		held = append(held, events.hold(change, asText))
	}
	if used, _ := events.room.Use(); !held[599].hasRoom() || used > 1<<20+1<<10 {
		t.Errorf("600 watchers of 1 MiB hold %d bytes", used)
	}
	for _, other := range []*event{
		events.hold(change, asBase64),
		events.hold(client.Change{Position: 7, Events: change.Events[:1]}, asText),
		events.hold(client.Change{Position: 8, Events: change.Events}, asText),
	} {
		if other == held[0] || other.hasRoom() {
			t.Errorf("%+v is shared, or has room beyond the share", other.key)
		}
		events.release(other)
	}
	events.release(held...)
	if used, _ := events.room.Use(); used+len(events.byKey) > 0 {
		t.Errorf("%d bytes of %d events are left", used, len(events.byKey))
	}
}

func FuzzEventsFitTheirRoom(f *testing.F) {
	f.Add([]byte("k\u2028<"), bytes.Repeat([]byte("\x00\"\\\n\x7f"), 500), false)
	f.Add([]byte("\xff"), make([]byte, 1000), true)
	f.Fuzz(func(t *testing.T, key, value []byte, base64 bool) {
		e := client.Event{Key: key, Value: value, Deleted: len(value) == 0}
		change := client.Change{Position: client.Now - 1, Events: []client.Event{e, e}}
		var text bytes.Buffer
		if room := textBytes(change, encoding(base64)) - eventOverhead; writeEvent(&text, change, encoding(base64)) == nil && text.Len() > room {
			t.Errorf("%d bytes in a room of %d", text.Len(), room)
		}
	})
}
