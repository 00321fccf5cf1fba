package load

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/chaos/trace"
)

// A value is 8-byte numbers, of which the first is its version.
func encode(version int64, numbers []int64) []byte {
	value := binary.BigEndian.AppendUint64(make([]byte, 0, 8+8*len(numbers)), uint64(version))
	for _, n := range numbers {
		value = binary.BigEndian.AppendUint64(value, uint64(n))
	}
	return value
}

func versionOf(value []byte) trace.Version {
	v := trace.Version{Sum: xxhash.Sum64(value)}
	if len(value) >= 8 {
		v.Number = int64(binary.BigEndian.Uint64(value))
	}
	return v
}

func decode(value []byte) (v trace.Version, numbers []int64) {
	v, value = versionOf(value), value[min(8, len(value)):]
	for numbers = []int64{}; len(value) >= 8; value = value[8:] {
		numbers = append(numbers, int64(binary.BigEndian.Uint64(value)))
	}
	return v, numbers
}

// attempt is a transaction that keeps a record of itself.
type attempt struct {
	*trace.Txn
	tx  *client.Tx
	now func() time.Duration
}

func newAttempt(id string, now func() time.Duration) *attempt {
	return &attempt{now: now, Txn: &trace.Txn{ID: id, Began: now(), Reads: map[string]trace.Version{}, Writes: map[string]trace.Version{}, Modified: map[string]uint64{}}}
}

func follow(tx *client.Tx, now func() time.Duration) *attempt {
	a := newAttempt(tx.ID(), now)
	a.tx = tx
	return a
}

// get returns no numbers for an absent key.
func (a *attempt) get(ctx context.Context, key string) ([]int64, error) {
	sent := a.now()
	entry, err := a.tx.GetEntry(ctx, []byte(key))
	if errors.Is(err, client.ErrNotFound) {
		return a.saw(key, nil, sent), nil
	}
	if err != nil {
		a.Vague = append(a.Vague, key)
		return nil, err
	}
	return a.sawEntry(entry, sent), nil
}

func (a *attempt) sawEntry(entry client.Entry, sent time.Duration) []int64 {
	key := string(entry.Key)
	if _, own := a.Writes[key]; !own {
		a.Modified[key] = entry.Modified
	}
	return a.saw(key, entry.Value, sent)
}

func (a *attempt) saw(key string, value []byte, sent time.Duration) []int64 {
	version, numbers := decode(value)
	if _, again := a.Reads[key]; !again {
		a.Reads[key], a.LastRead = version, sent
	}
	if a.Started == 0 {
		a.Started = a.now()
	}
	return numbers
}

// scanner is a transaction or a snapshot.
type scanner interface {
	Entries(context.Context, client.Range) iter.Seq2[client.Entry, error]
}

func (a *attempt) scan(ctx context.Context, from scanner, prefix string) (map[string][]int64, error) {
	sent, found := a.now(), map[string][]int64{}
	a.Vague = append(a.Vague, prefix)
	for entry, err := range from.Entries(ctx, client.Prefix([]byte(prefix))) {
		if err != nil {
			return nil, err
		}
		found[string(entry.Key)] = a.sawEntry(entry, sent)
	}
	return found, nil
}

// put writes the version after the one that was read.
func (a *attempt) put(key string, numbers ...int64) error {
	version := a.Reads[key].Number + 1
	value := encode(version, numbers)
	a.Bytes += len(value)
	a.Writes[key] = trace.Version{Number: version, Sum: xxhash.Sum64(value)}
	return a.tx.Put([]byte(key), value)
}

// remove is for a key that is never written again.
func (a *attempt) remove(key string) error {
	a.Writes[key] = trace.Version{Number: a.Reads[key].Number + 1}
	return a.tx.Delete([]byte(key))
}

// run commits fn, without retries.
func (a *attempt) run(ctx context.Context, fn func(*attempt) error) error {
	defer a.tx.Rollback()
	if err := fn(a); err != nil {
		return err
	}
	a.Committing = a.now()
	return a.tx.Commit(ctx)
}

// end records the outcome. It returns an error if err breaks a promise.
func (a *attempt) end(ctx context.Context, err error) error {
	a.Ended, a.Outcome = a.now(), trace.Committed
	if err == nil {
		if a.tx != nil { // not a snapshot
			a.Position = a.tx.Position()
		}
		return nil
	}
	a.Outcome, a.Error = trace.Failed, err.Error()
	switch conflict := new(client.ConflictError); {
	case errors.Is(err, client.ErrUnknownOutcome):
		if a.Outcome = trace.Unknown; ctx.Err() == nil {
			return fmt.Errorf("%s ended in an unknown outcome though its context had not ended: %w", a.ID, err)
		}
	case errors.As(err, &conflict):
		a.Outcome, a.Error, a.Cycle = trace.Aborted, "", conflict.Cycle
	case errors.Is(err, client.ErrNoSpace):
		return fmt.Errorf("%s was refused: %w", a.ID, err)
	case !errors.Is(err, client.ErrLeaderChanged) && !errors.Is(err, client.ErrTooOld) && !errors.Is(err, client.ErrUnavailable):
		a.Outcome = trace.Unknown
		return fmt.Errorf("%s ended in an error that no fault excuses: %w", a.ID, err)
	}
	return nil
}
