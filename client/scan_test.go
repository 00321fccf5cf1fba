package client_test

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/node"
)

type scanner interface {
	getter
	Scan(context.Context, client.Range) iter.Seq2[client.KeyValue, error]
}

// scanned returns each key as "key=value".
func scanned(t testing.TB, from scanner, r client.Range) (found []string) {
	t.Helper()
	for kv, err := range from.Scan(t.Context(), r) {
		must(t, err)
		found = append(found, string(kv.Key)+"="+string(kv.Value))
	}
	return found
}

func wantSame(t testing.TB, what string, got, want []string) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			t.Fatalf("%s: %d keys, want %d; from number %d on got %q, want %q", what, len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
}

func snapshot(t testing.TB, db *client.DB, r client.Range) *client.Snapshot {
	t.Helper()
	snap, err := db.Snapshot(t.Context(), r)
	must(t, err)
	t.Cleanup(func() { snap.Close() })
	return snap
}

// wantRange scans r both ways, in a transaction and in a snapshot.
func wantRange(t *testing.T, db *client.DB, r client.Range, want ...string) {
	t.Helper()
	tx, snap := db.Begin(), snapshot(t, db, client.Range{})
	for range 2 {
		wantSame(t, fmt.Sprintf("transaction, %+v", r), scanned(t, tx, r), want)
		wantSame(t, fmt.Sprintf("snapshot, %+v", r), scanned(t, snap, r), want)
		slices.Reverse(want)
		r.Reverse = !r.Reverse
	}
	must(t, tx.Commit(t.Context()))
}

// fill writes n numbered keys, and returns them as scanned does.
func fill(t testing.TB, db *client.DB, prefix string, n int, value string) (all []string) {
	t.Helper()
	var pairs []string
	for i := range n {
		key := fmt.Sprintf("%s%06d", prefix, i)
		pairs, all = append(pairs, key, value), append(all, key+"="+value)
	}
	put(t, db, pairs...)
	return all
}

func lastError(keys iter.Seq2[client.KeyValue, error]) (last error) {
	for _, err := range keys {
		last = err
	}
	return last
}

func between(start, end string) client.Range {
	return client.Range{Start: []byte(start), End: []byte(end)}
}

func TestScanOfExtremeKeys(t *testing.T) {
	db := small(t)
	longest := strings.Repeat("\xff", 16<<10)
	keys := []string{"\x00", "\x00\x00", "a", "a\x00", "a\x00\xff", "a\xff", "a\xff\xff", "b", "\xfe\xff", "\xff", "\xff\x00", "\xff\xff", "\xff\xff\xff", longest}
	for _, key := range keys {
		put(t, db, key, "v")
	}
	for _, prefix := range append([]string{"", "c"}, keys...) {
		var want []string
		for _, key := range keys {
			if strings.HasPrefix(key, prefix) {
				want = append(want, key+"=v")
			}
		}
		wantRange(t, db, client.Prefix([]byte(prefix)), want...)
	}
	wantRange(t, db, between("", "\x00"))
	wantRange(t, db, between("b", "a"))
	wantRange(t, db, between("a", "a\x00"), "a=v")

	tx := db.Begin()
	wantSame(t, "the longest key", scanned(t, tx, client.Range{Start: []byte(longest), Limit: 1}), []string{longest + "=v"})
	wantErr(t, lastError(tx.Scan(t.Context(), between(longest+"ab", ""))), client.ErrTooLarge)
	if lastError(tx.Scan(t.Context(), client.Range{Limit: -1})) == nil {
		t.Error("a negative limit was accepted")
	}
	must(t, tx.Commit(t.Context()))
	wantErr(t, lastError(tx.Scan(t.Context(), client.Range{})), client.ErrTxDone)
}

func TestScanTellsEmptyFromDeleted(t *testing.T) {
	db := small(t)
	put(t, db, "a", "", "b", "1", "c", "", "d", "2")
	tx := db.Begin()
	must(t, tx.Delete([]byte("b")))
	must(t, tx.Delete([]byte("c")))
	must(t, tx.Put([]byte("d"), nil))
	must(t, tx.Put([]byte("e"), []byte{}))
	wantSame(t, "own writes", scanned(t, tx, client.Range{}), []string{"a=", "d=", "e="})
	for kv, err := range tx.Scan(t.Context(), client.Range{}) {
		must(t, err)
		if kv.Value == nil {
			t.Errorf("the empty value of %q is nil", kv.Key)
		}
	}
	must(t, tx.Commit(t.Context()))
	wantRange(t, db, client.Range{}, "a=", "d=", "e=")
}

func TestScanOf50MiB(t *testing.T) {
	db := inprocess.Start(t, 1, 2, func(cfg *node.Config) { cfg.Replicas = 1 }).Dial() // half the writing
	value := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1<<20) }
	for i := range 50 {
		put(t, db, fmt.Sprintf("%02d", i), string(value(i)))
	}
	tx := db.Begin()
	for _, from := range []scanner{tx, snapshot(t, db, client.Range{})} {
		n := 0
		for kv, err := range from.Scan(t.Context(), client.Range{}) {
			must(t, err)
			if string(kv.Key) != fmt.Sprintf("%02d", n) || !bytes.Equal(kv.Value, value(n)) {
				t.Fatalf("key number %d is %q, with %d bytes", n, kv.Key, len(kv.Value))
			}
			n++
		}
		if n != 50 {
			t.Fatalf("got %d keys", n)
		}
	}
	must(t, tx.Commit(t.Context()))
}

func TestPagesAcrossShardsHaveEachKeyOnce(t *testing.T) {
	db := small(t)
	all := fill(t, db, "k", 12_000, "v")
	wantRange(t, db, client.Range{}, all...)
	snap := snapshot(t, db, client.Range{})
	for _, limit := range []int{63, 64, 65, 4096, 4097} {
		wantSame(t, "a limit", scanned(t, snap, client.Range{Limit: limit}), all[:limit])
	}
}

// Each case lets another transaction read "seen" and write a key, and then
// writes "seen" itself. That closes a cycle exactly if the scan read the key.
func TestScanConflictsOnlyWithinWhatItCovered(t *testing.T) {
	db := small(t)
	for i, c := range []struct {
		reverse     bool
		limit, stop int
		written     string
		conflict    bool
	}{
		{reverse: true, limit: 1, written: "b"},
		{reverse: true, limit: 1, written: "e\xff"},
		{reverse: true, limit: 1, written: "f", conflict: true},
		{reverse: true, limit: 1, written: "z", conflict: true},
		{reverse: true, stop: 2, written: "c"},
		{reverse: true, stop: 2, written: "e", conflict: true},
		{limit: 1, written: "b\x00"},
		{limit: 1, written: "a", conflict: true},
		{limit: 3, written: "g"},
		{limit: 4, written: "g", conflict: true},
		{stop: 2, written: "d\x00"},
		{stop: 2, written: "d", conflict: true},
		{written: "z", conflict: true},
	} {
		p := fmt.Sprintf("%02d/", i)
		put(t, db, p+"b", "", p+"d", "", p+"f", "")
		r := client.Prefix([]byte(p))
		r.Limit, r.Reverse = c.limit, c.reverse
		tx, n := db.Begin(), 0
		for _, err := range tx.Scan(t.Context(), r) {
			must(t, err)
			if n++; n == c.stop {
				break
			}
		}
		other := db.Begin()
		get(t, other, "seen")
		must(t, other.Put([]byte(p+c.written), []byte("new")))
		must(t, other.Commit(t.Context()))
		must(t, tx.Put([]byte("seen"), nil))
		if err := tx.Commit(t.Context()); c.conflict {
			wantErr(t, err, client.ErrConflict)
		} else if err != nil {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestTransactionOf100000Reads(t *testing.T) {
	const n = 100_000
	db := small(t)
	fill(t, db, "k", n/10, "v")
	tx, present := db.Begin(), 0
	for from := 0; from < n; from += 500 {
		keys := make([][]byte, 500)
		for i := range keys {
			keys[i] = fmt.Appendf(nil, "k%06d", from+i)
		}
		values, err := tx.GetMany(t.Context(), keys...)
		must(t, err)
		present += bytes.Count(bytes.Join(values, nil), []byte("v"))
	}
	put(t, db, "k000000", "overwritten") // a stale read alone is no cycle
	must(t, tx.Put([]byte("present"), fmt.Append(nil, present)))
	must(t, tx.Commit(t.Context()))
	wantValue(t, db, "present", "10000")
}
