// Package workload puts a closed-loop load on a transactional store and
// measures it. The workloads know the store only as a Store, so that the same
// code can run on other systems.
package workload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	// Prefix begins every key that a workload touches.
	Prefix = "sgt-bench/"

	maxKeys      = 10_000_000
	valueBytes   = 8
	initialValue = 1000
)

// ErrCheckFailed is returned when the store holds what no correct run leaves.
var ErrCheckFailed = errors.New("check failed")

// Workload is a mix of transactions over a table of keys.
type Workload struct {
	spec
	prefix string
	digits int
	draw   func(*rand.Rand) int // the index of a key

	expected int64 // the sum of the values, after Load and the runs that have stopped
}

// Names lists the workloads.
func Names() (names []string) {
	for _, s := range specs {
		names = append(names, s.name)
	}
	return names
}

// New returns the named workload over a number of keys, or over its usual
// number if that is zero.
func New(name string, keys int) (*Workload, error) {
	for _, s := range specs {
		if strings.EqualFold(s.name, name) {
			if keys != 0 {
				s.keys = keys
			}
			return s.build()
		}
	}
	return nil, fmt.Errorf("no workload is named %q; use one of %s", name, strings.Join(Names(), ", "))
}

func (s spec) build() (*Workload, error) {
	if s.keys < s.minKeys || s.keys > maxKeys {
		return nil, fmt.Errorf("%s cannot run on %d keys; use %d to %d", s.name, s.keys, s.minKeys, maxKeys)
	}
	w := &Workload{
		spec: s,
		// Each size is a table of its own: a part of a bank has no known total.
		prefix: fmt.Sprintf("%s%s/%d/", Prefix, s.name, s.keys),
		digits: len(strconv.Itoa(s.keys - 1)),
		draw:   func(r *rand.Rand) int { return r.IntN(s.keys) },

		expected: int64(s.keys) * initialValue,
	}
	if s.skew > 0 {
		w.draw = newZipf(s.keys, s.skew).draw
	}
	return w, nil
}

// Keys returns the size of w's table.
func (w *Workload) Keys() int { return w.keys }

// appendKey pads the index with zeros, so that keys sort as their indexes do.
func (w *Workload) appendKey(b []byte, index int) []byte {
	b = append(append(b, w.prefix...), "00000000"[:w.digits]...)
	for at := len(b) - 1; index > 0; at, index = at-1, index/10 {
		b[at] = byte('0' + index%10)
	}
	return b
}

func number(key, value []byte) (int64, error) {
	switch {
	case value == nil:
		return 0, fmt.Errorf("%w: %s is missing", ErrCheckFailed, key)
	case len(value) != valueBytes:
		return 0, fmt.Errorf("%w: %s holds %d bytes, not %d", ErrCheckFailed, key, len(value), valueBytes)
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

func appendNumber(b []byte, n int64) []byte { return binary.BigEndian.AppendUint64(b, uint64(n)) }
