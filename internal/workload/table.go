package workload

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
)

const (
	maxKeys       = 10_000_000
	numberBytes   = 8
	maxValueBytes = 1 << 20
	initialValue  = 1000

	// A transaction loads loadBatch keys, or fewer if their values pass loadBytes.
	loadBatch = 2000
	loadBytes = 2 << 20
	// An audit reads auditBytes of values in one transaction: 250,000 plain ones. A
	// bank that is no larger is audited at one instant, which is exact even while
	// another process moves its money.
	auditBytes = 250_000 * numberBytes
)

// table is numbered keys that each hold a number, which zeros may follow.
type table struct {
	spec
	prefix     string
	digits     int
	valueBytes int
	draw       func(*rand.Rand) int // the index of a key
	expected   int64                // the sum of the values, after loading and the runs that have stopped
	unknown    int64                // how much more it may be
}

func (s spec) build(size Size) (*Workload, error) {
	s.keys = cmp.Or(size.Keys, s.keys)
	valueBytes := cmp.Or(size.ValueBytes, numberBytes)
	switch {
	case s.keys < s.minKeys || s.keys > maxKeys:
		return nil, fmt.Errorf("%s cannot run on %d keys; use %d to %d", s.name, s.keys, s.minKeys, maxKeys)
	case valueBytes < numberBytes || valueBytes > maxValueBytes:
		return nil, fmt.Errorf("%s cannot run on values of %d bytes; use %d to %d", s.name, valueBytes, numberBytes, maxValueBytes)
	case s.decimal && size.ValueBytes != 0:
		return nil, errors.New("adds need values of decimal text, so their size cannot be chosen")
	case size.Warehouses != 0:
		return nil, fmt.Errorf("%s has no warehouses; only %s has", s.name, tpccName)
	}
	// Each size is a table of its own: a part of a bank has no known total.
	folder := strconv.Itoa(s.keys)
	if valueBytes != numberBytes {
		folder += "x" + strconv.Itoa(valueBytes)
	}
	if s.decimal {
		folder += "-decimal"
	}
	t := &table{
		spec:       s,
		prefix:     size.Under + Prefix + s.name + "/" + folder + "/",
		digits:     len(strconv.Itoa(s.keys - 1)),
		valueBytes: valueBytes,
		draw:       func(r *rand.Rand) int { return r.IntN(s.keys) },
		expected:   int64(s.keys) * initialValue,
	}
	if s.skew > 0 {
		t.draw = newZipf(s.keys, s.skew).draw
	}
	w := &Workload{name: s.name, keys: s.keys, data: t}
	for _, kind := range s.kinds {
		w.kinds = append(w.kinds, kind.name)
	}
	return w, nil
}

func (t *table) batches() (int, func(int) Txn) {
	if t.unloaded {
		return 0, nil
	}
	each := min(loadBatch, loadBytes/t.valueBytes)
	initial := t.appendValue(nil, initialValue)
	if t.total == countsCommits {
		initial = t.appendValue(nil, 0)
	}
	return (t.keys + each - 1) / each, func(i int) Txn {
		keys := t.keysFrom(i*each, each)
		return Txn{Reads: keys, Decide: func(values [][]byte) (missing []Pair, _ error) {
			for i, value := range values {
				if value == nil {
					missing = append(missing, Pair{Key: keys[i], Value: initial})
				}
			}
			return missing, nil
		}}
	}
}

func (t *table) loaded(commit committer) (err error) {
	if t.total == countsCommits {
		t.expected, err = t.sum(commit)
	}
	return err
}

func (t *table) ran(commits, unknown uint64) {
	if t.total == countsCommits {
		t.expected, t.unknown = t.expected+int64(commits), t.unknown+int64(unknown)
	}
}

func (t *table) audit(commit committer) (*Audit, error) {
	if t.total == unknown {
		return nil, nil
	}
	total, err := t.sum(commit)
	if err != nil {
		return nil, err
	}
	audit := &Audit{Total: total, Expected: t.expected, Verified: total >= t.expected && total <= t.expected+t.unknown}
	switch {
	case audit.Verified:
		return audit, nil
	case t.total == countsCommits:
		return audit, fmt.Errorf("%w: the count under %s is %d, not %d; it is wrong unless another run was counting too", ErrCheckFailed, t.prefix, total, t.expected)
	}
	return audit, fmt.Errorf("%w: the accounts under %s hold %d in total, not %d", ErrCheckFailed, t.prefix, total, t.expected)
}

func (t *table) sum(commit committer) (total int64, _ error) {
	batch := auditBytes / t.valueBytes
	for from := 0; from < t.keys; from += batch {
		keys, before := t.keysFrom(from, batch), total
		err := commit(Txn{ReadOnly: true, Reads: keys, Decide: func(values [][]byte) ([]Pair, error) {
			total = before
			for i, value := range values {
				n, err := t.number(keys[i], value)
				if err != nil {
					return nil, err
				}
				total += n
			}
			return nil, nil
		}})
		if err != nil {
			return 0, fmt.Errorf("adding up the total: %w", err)
		}
	}
	return total, nil
}

func (t *table) keysFrom(from, most int) [][]byte {
	keys := make([][]byte, min(most, t.keys-from))
	for i := range keys {
		keys[i] = t.appendKey(nil, from+i)
	}
	return keys
}

// appendKey pads the index with zeros, so that keys sort as their indexes do.
func (t *table) appendKey(b []byte, index int) []byte {
	b = append(append(b, t.prefix...), "00000000"[:t.digits]...)
	for at := len(b) - 1; index > 0; at, index = at-1, index/10 {
		b[at] = byte('0' + index%10)
	}
	return b
}

func (t *table) number(key, value []byte) (int64, error) {
	switch {
	case value == nil:
		return 0, fmt.Errorf("%w: %s is missing", ErrCheckFailed, key)
	case t.decimal:
		n, err := strconv.ParseInt(string(value), 10, 64)
		if err != nil {
			return 0, fmt.Errorf("%w: %s holds %.40q, not a decimal number", ErrCheckFailed, key, value)
		}
		return n, nil
	case len(value) != t.valueBytes:
		return 0, fmt.Errorf("%w: %s holds %d bytes, not %d", ErrCheckFailed, key, len(value), t.valueBytes)
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

func (t *table) appendValue(b []byte, n int64) []byte {
	if t.decimal {
		return strconv.AppendInt(b, n, 10)
	}
	return append(binary.BigEndian.AppendUint64(b, uint64(n)), make([]byte, t.valueBytes-numberBytes)...)
}
