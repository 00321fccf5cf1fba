// Package listappend decides whether a Jepsen list-append history is strictly
// serializable. It knows nothing of the store that made the history.
//
// Each element is appended to its key once, so the longest read of a key gives
// the order of its appends, and an append that no read shows comes after every
// read of the key. That fixes all dependencies between transactions: a history
// is valid exactly if each read makes sense alone, and the dependencies and real
// time form no cycle.
package listappend

import (
	"bufio"
	"encoding/json"
	"io"
	"strconv"
)

// Type says what an Op records.
type Type int

// An Invoke begins a transaction, and one of the others ends it.
const (
	Invoke Type = iota
	OK          // committed
	Fail        // certainly not committed
	Info        // may commit, even later
)

var typeNames = [...]string{Invoke: "invoke", OK: "ok", Fail: "fail", Info: "info"}

func (t Type) known() bool { return t >= Invoke && t <= Info }

func (t Type) String() string {
	if !t.known() {
		return "type " + strconv.Itoa(int(t))
	}
	return typeNames[t]
}

// Op is one event of a history.
type Op struct {
	Index   int
	Time    int64 // in nanoseconds
	Process int   // runs one transaction at a time
	Type    Type
	Value   []Mop
}

// Mop is one step of a transaction: an append of Element, or a read of List.
type Mop struct {
	Append  bool
	Key     string
	Element int64
	List    []int64
}

// WriteJSON writes ops as Jepsen does: an array, with one of them on each line.
func WriteJSON(w io.Writer, ops []Op) error {
	type record struct {
		Index   int               `json:"index"`
		Time    int64             `json:"time"`
		Process int               `json:"process"`
		Type    string            `json:"type"`
		F       string            `json:"f"`
		Value   []json.RawMessage `json:"value"`
	}
	out := bufio.NewWriter(w) // keeps the first error for Flush
	_, _ = out.WriteString("[")
	separator := "\n"
	for _, op := range ops {
		r := record{op.Index, op.Time, op.Process, op.Type.String(), "txn", make([]json.RawMessage, len(op.Value))}
		for i, m := range op.Value {
			r.Value[i] = m.json(op.Type == OK)
		}
		line, err := json.Marshal(r)
		if err != nil {
			return err
		}
		_, _ = out.WriteString(separator)
		_, _ = out.Write(line)
		separator = ",\n"
	}
	_, _ = out.WriteString("\n]\n")
	return out.Flush()
}

func (m Mop) json(answered bool) []byte {
	key, _ := json.Marshal(m.Key) // a string always encodes
	if n, err := strconv.ParseInt(m.Key, 10, 64); err == nil && strconv.FormatInt(n, 10) == m.Key {
		key = []byte(m.Key)
	}
	if m.Append {
		b := append(append([]byte(`["append",`), key...), ',')
		return append(strconv.AppendInt(b, m.Element, 10), ']')
	}
	b := append(append([]byte(`["r",`), key...), ',')
	if m.List == nil && !answered {
		return append(b, "null]"...)
	}
	b = append(b, '[')
	for i, element := range m.List {
		if i > 0 {
			b = append(b, ',')
		}
		b = strconv.AppendInt(b, element, 10)
	}
	return append(b, "]]"...)
}
