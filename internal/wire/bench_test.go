package wire

import (
	"fmt"
	"testing"
)

// benchBatch transfers travel in one message.
const benchBatch = 64

func benchKeys(transfer int) [][]byte {
	return [][]byte{fmt.Appendf(nil, "sgt-bench/bank/100000/%05d", transfer), fmt.Appendf(nil, "sgt-bench/bank/100000/%05d", 99_999-transfer)}
}

func benchWrites(records []byte, keys [][]byte) []byte {
	var value [8]byte
	for _, key := range keys {
		records = AppendRecord(records, Record{Key: key, Value: value[:]})
	}
	return records
}

type benchMessage[T any] interface {
	*T
	MarshalVT() ([]byte, error)
	UnmarshalVTUnsafe([]byte) error
}

func benchCodec[T any, M benchMessage[T]](b *testing.B, name string, message M) {
	data, err := message.MarshalVT()
	if err != nil {
		b.Fatal(err)
	}
	measure := func(name string, step func() error) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if err := step(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*benchBatch), "ns/txn")
		})
	}
	measure(name+"/encode", func() error { _, err := message.MarshalVT(); return err })
	measure(name+"/decode", func() error { return M(new(T)).UnmarshalVTUnsafe(data) })
}

// BenchmarkCodec measures the messages that a batch of bank transfers causes.
func BenchmarkCodec(b *testing.B) {
	requests, replies, fetches, entry := new(Requests), new(Replies), new(Fetches), new(Entry)
	for i := range benchBatch {
		id, keys := uint64(1_000_000+i), benchKeys(i)
		writes := benchWrites(nil, keys)
		requests.Requests = append(requests.Requests,
			&Request{Id: id, Op: Op_OP_READ, Txn: id, Begin: true, Keys: keys},
			&Request{Id: id, Op: Op_OP_COMMIT, Txn: id, Writes: writes, Ticket: id, Since: id})
		replies.Replies = append(replies.Replies, &Reply{Id: id, Seq: id, Stable: id, Need: id}, &Reply{Id: id, Seq: id})
		fetches.Fetches = append(fetches.Fetches, &Fetch{Id: id, At: id, Need: id, Keys: keys})
		entry.Commits = append(entry.Commits, &Commit{Seq: id, Writes: writes, Client: 1, Ticket: id, Settled: id})
	}
	benchCodec(b, "requests", requests)
	benchCodec(b, "replies", replies)
	benchCodec(b, "fetches", fetches)
	benchCodec(b, "entry", entry)
}

// BenchmarkRecords writes and reads back the two records of a transfer.
func BenchmarkRecords(b *testing.B) {
	keys := benchKeys(1)
	var records []byte
	b.ReportAllocs()
	for b.Loop() {
		records = benchWrites(records[:0], keys)
		found := 0
		for range Records(records) {
			found++
		}
		if found != len(keys) {
			b.Fatalf("read %d records", found)
		}
	}
}
