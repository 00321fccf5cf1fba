package httpapi

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/budget"
)

// sharedEvents has the events that watchers have yet to write. Watchers that get the
// same part of a commit share its text, so a crowd costs no more than one of them.
type sharedEvents struct {
	room *budget.Room

	mu    sync.Mutex
	byKey map[eventKey]*event
}

// eventKey names a part of a commit. That is a run of its keys, as a watch is a range.
type eventKey struct {
	position uint64
	firstKey string
	keys     int
	encoding encoding
}

// event is one server-sent event.
type event struct {
	key     eventKey
	bytes   int // that text takes at most
	holders int // under the lock of sharedEvents

	lease   *budget.Lease
	seeking chan struct{} // full while a holder waits for the lease

	encode sync.Once
	text   []byte
	err    error
}

func newSharedEvents(share int) *sharedEvents {
	return &sharedEvents{room: budget.NewRoom(share), byKey: map[eventKey]*event{}}
}

// hold returns the event for change, which the caller must release. It may have no room yet.
func (s *sharedEvents) hold(change client.Change, enc encoding) *event {
	key := eventKey{position: change.Position, keys: len(change.Events), encoding: enc}
	if key.keys > 0 {
		key.firstKey = string(change.Events[0].Key)
	}
	if e := s.join(key, nil); e != nil {
		return e
	}
	return s.join(key, &event{key: key, bytes: textBytes(change, enc), lease: s.room.Open(), seeking: make(chan struct{}, 1)})
}

// join adds a holder to key's event. If there is none, fresh becomes it.
func (s *sharedEvents) join(key eventKey, fresh *event) *event {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.byKey[key]
	if e == nil && fresh != nil {
		e, s.byKey[key] = fresh, fresh
		if key.keys > 0 {
			e.lease.TryGrow(e.bytes)
		}
	}
	if e != nil {
		e.holders++
	}
	return e
}

// release takes nil too.
func (s *sharedEvents) release(events ...*event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range events {
		if e == nil {
			continue
		}
		e.holders--
		if e.holders == 0 {
			delete(s.byKey, e.key)
			e.lease.Release()
		}
	}
}

// hasRoom is true of an id alone, of which a watcher has one a second.
func (e *event) hasRoom() bool { return e.key.keys == 0 || e.lease.Bytes() > 0 }

func (e *event) awaitRoom(ctx context.Context) error {
	select {
	case e.seeking <- struct{}{}:
		defer func() { <-e.seeking }()
		return e.lease.Grow(ctx, e.bytes-e.lease.Bytes())
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// fill gives an event that has room its text, unless another holder has.
func (e *event) fill(change client.Change) error {
	e.encode.Do(func() {
		out := bytes.NewBuffer(make([]byte, 0, e.bytes-eventOverhead))
		e.err = writeEvent(out, change, e.key.encoding)
		e.text = out.Bytes()
	})
	return e.err
}

type eventBody struct {
	Key     string  `json:"key"`
	Value   *string `json:"value"`
	Deleted bool    `json:"deleted"`
}

// writeEvent writes only the id of a change that has no events.
func writeEvent(out *bytes.Buffer, change client.Change, enc encoding) error {
	fmt.Fprintf(out, "id: %d\n", change.Position)
	if len(change.Events) > 0 {
		fmt.Fprintf(out, `data: {"position":%d,"events":[`, change.Position)
		for i, e := range change.Events {
			key, keyFits := enc.encode(e.Key)
			value, valueFits := enc.encode(e.Value)
			if !keyFits || !valueFits {
				return notText.because("the key %.200q or its value is not UTF-8; resume with ?encoding=base64", e.Key)
			}
			body := eventBody{Key: key, Deleted: e.Deleted}
			if !e.Deleted {
				body.Value = &value
			}
			if i > 0 {
				out.WriteString(",")
			}
			if err := json.MarshalWrite(out, body); err != nil {
				return err
			}
		}
		out.WriteString("]}\n")
	}
	out.WriteString("\n")
	return nil
}

// eventOverhead is the heap of an event beside its text.
const eventOverhead = 512

// textBytes bounds what an event for change takes.
func textBytes(change client.Change, enc encoding) int {
	const head, punctuation = 96, len(`{"key":"","value":null,"deleted":false},`)
	size := eventOverhead + head
	for _, e := range change.Events {
		size += punctuation + enc.bytesOf(e.Key) + enc.bytesOf(e.Value)
	}
	return size
}

// bytesOf bounds the length of b in a JSON string.
func (e encoding) bytesOf(b []byte) int {
	if e == asBase64 {
		return base64.StdEncoding.EncodedLen(len(b))
	}
	size := len(b)
	for _, c := range b {
		if c == '"' || c == '\\' {
			size++
		} else if c < ' ' {
			size += len(`u0000`)
		}
	}
	return size
}
