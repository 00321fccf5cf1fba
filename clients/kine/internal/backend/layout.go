package backend

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/client/tuple"
)

// Even escaped, a name fits into each kind of key.
const maxPrefixBytes, maxNameBytes = 1 << 10, 4 << 10

// What follows the prefix. A name is an object's key in etcd.
const (
	// nowKeys, by name, have the records of the objects that exist.
	nowKeys = "now/"
	// pastKeys, by name and revision, have the records that were replaced or deleted.
	// Each held from the revision in its key until its own Modified.
	pastKeys = "past/"
	// tailKeys, by a random id, have the ends of values that are too large for one key.
	tailKeys = "tail/"
	// dueKeys, by deadline and name, are empty. There is one for each object with a lease.
	dueKeys = "due/"
	// originKey is written once, so its Modified changes only in a restore.
	originKey = "origin"
	// floorKey has a floor.
	floorKey = "floor"
)

// layout is the prefix of all keys.
type layout string

func (l layout) key(kind, rest string) []byte { return []byte(string(l) + kind + rest) }

func (l layout) all(kind string) client.Range { return client.Prefix(l.key(kind, "")) }

// cut returns the rest of key, if it is of that kind.
func (l layout) cut(kind string, key []byte) (rest []byte, ok bool) {
	return bytes.CutPrefix(key[len(l):], []byte(kind))
}

func (l layout) now(name string) []byte { return l.key(nowKeys, name) }

func (l layout) past(name string, revision int64) []byte {
	return binary.BigEndian.AppendUint64(l.pastStart(name), uint64(revision))
}

// pastStart sorts as the names do, whatever follows it but for the byte 0xff, with which no revision begins.
func (l layout) pastStart(name string) []byte {
	packed, _ := tuple.Pack([]byte(name)) // it fails only for other types
	return slices.Concat(l.key(pastKeys, ""), packed)
}

func (l layout) parsePast(key []byte) (name string, revision int64, _ error) {
	rest, _ := l.cut(pastKeys, key)
	if end := len(rest) - 8; end > 0 {
		parts, err := tuple.Unpack(rest[:end])
		if err == nil && len(parts) == 1 {
			if name, ok := parts[0].([]byte); ok {
				return string(name), int64(binary.BigEndian.Uint64(rest[end:])), nil
			}
		}
	}
	return "", 0, foreign(key)
}

func (l layout) due(deadline int64, name string) []byte {
	return append(binary.BigEndian.AppendUint64(l.key(dueKeys, ""), uint64(deadline)), name...)
}

func (l layout) parseDue(key []byte) (deadline int64, name string, _ error) {
	rest, _ := l.cut(dueKeys, key)
	if len(rest) < 8 {
		return 0, "", foreign(key)
	}
	return int64(binary.BigEndian.Uint64(rest)), string(rest[8:]), nil
}

func foreign(key []byte) error {
	return fmt.Errorf("the key %.200q was not written by sgt-kine, or by a later release; give sgt-kine a --prefix of its own, or upgrade it", key)
}

// names is those from start up to, but not including, end. An empty end is no bound.
type names struct{ start, end string }

// namesIn reads etcd's bounds, where an end of one zero byte is no bound.
func namesIn(start, end string) names {
	if end == "\x00" {
		end = ""
	}
	return names{start, end}
}

func (n names) has(name string) bool { return name >= n.start && (n.end == "" || name < n.end) }

// keys returns the range of n among the keys of a kind. first gives the first key for a name.
func (n names) keys(kind client.Range, first func(name string) []byte) client.Range {
	kind.Start = first(n.start)
	if n.end != "" {
		kind.End = first(n.end)
	}
	return kind
}
