package journal

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/sgtdb/sgt/internal/disk"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBolt(t testing.TB, noSync bool) *raftboltdb.BoltStore {
	store, err := raftboltdb.New(raftboltdb.Options{Path: filepath.Join(t.TempDir(), "db"), BoltOptions: disk.BoltOptions(), NoSync: noSync})
	must(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

// open returns a Log that the test may abandon, as a crash would.
func open(t testing.TB, path string, store raft.LogStore) *Log {
	l, err := Open(path, store, false, nil)
	must(t, err)
	t.Cleanup(func() { l.file.Close() })
	return l
}

func entry(index, term uint64, size int) *raft.Log {
	return &raft.Log{Index: index, Term: term, Type: raft.LogType(index % 3), Data: bytes.Repeat([]byte{byte(index + term)}, size+1)}
}

// crashing fails once, before or after the write that it was asked for.
type crashing struct {
	raft.LogStore
	armed, after bool
}

var errCrash = errors.New("crash")

func (c *crashing) StoreLogs(logs []*raft.Log) error {
	if !c.armed {
		return c.LogStore.StoreLogs(logs)
	}
	if c.armed = false; c.after {
		return cmp.Or(c.LogStore.StoreLogs(logs), errCrash)
	}
	return errCrash
}

func TestTheLogAgreesWithAModelThroughCrashes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	path, store := filepath.Join(t.TempDir(), "journal"), &crashing{LogStore: openBolt(t, true)}
	l, next, term, crashes := open(t, path, store), uint64(1), uint64(1), 0
	var model []*raft.Log
	for range 1500 {
		var err error
		switch roll := rng.IntN(200); {
		case roll < 2:
			l = open(t, path, store)
		case roll < 3:
			must(t, l.Close())
			l = open(t, path, store)
		case roll < 6 && len(model) > 1: // a new leader overwrites a suffix
			keep := 1 + rng.IntN(len(model)-1)
			must(t, l.DeleteRange(model[keep].Index, next-1))
			model, next, term = model[:keep], model[keep].Index, term+1
		case roll < 9 && len(model) > 0: // compaction
			drop := 1 + rng.IntN(len(model))
			must(t, l.DeleteRange(model[0].Index, model[drop-1].Index))
			model = model[drop:]
		case roll < 11: // a snapshot leaves a gap
			next += 5
		case roll < 16 && len(l.tail) > 0:
			store.armed, store.after = true, rng.IntN(2) == 0
			err = l.DeleteRange(0, 0)
		case roll < 19 && len(l.tail) > 0 && l.tail[len(l.tail)-1].Index == next-1: // a large entry takes the tail along
			store.armed, store.after = true, rng.IntN(2) == 0
			large := entry(next, term, maxFrameBytes)
			if store.after {
				model, next = append(model, large), next+1
			}
			err = l.StoreLog(large)
		default:
			var logs []*raft.Log
			for range 1 + rng.IntN(3) {
				logs, next = append(logs, entry(next, term, rng.IntN(1<<rng.IntN(20)))), next+1
			}
			must(t, l.StoreLogs(logs))
			model = append(model, logs...)
		}
		if err != nil {
			if crashes++; !errors.Is(l.StoreLog(entry(next, term, 0)), errCrash) {
				t.Fatal("it took a write after a failed one")
			}
			l = open(t, path, store)
		}
		wantEntries(t, l, model, rng)
	}
	if crashes < 10 {
		t.Errorf("only %d crashes in a drain", crashes)
	}
}

func wantEntries(t *testing.T, l *Log, model []*raft.Log, rng *rand.Rand) {
	t.Helper()
	var want [2]uint64
	if n := len(model); n > 0 {
		want = [2]uint64{model[0].Index, model[n-1].Index}
		for _, e := range []*raft.Log{model[0], model[rng.IntN(n)], model[n-1]} {
			var got raft.Log
			if must(t, l.GetLog(e.Index, &got)); got.Term != e.Term || got.Type != e.Type || !bytes.Equal(got.Data, e.Data) {
				t.Fatalf("entry %d differs", e.Index)
			}
		}
	}
	first, err1 := l.FirstIndex()
	last, err2 := l.LastIndex()
	if must(t, errors.Join(err1, err2)); [2]uint64{first, last} != want {
		t.Fatalf("entries %d to %d, want %v", first, last, want)
	}
	if err := l.GetLog(last+1, new(raft.Log)); err != raft.ErrLogNotFound { //nolint:errorlint // as Raft compares it
		t.Fatalf("past the end: %v", err)
	}
}

// threeFrames returns a file with entries 1, 2 and 3 in pages 1, 2 and 3 to 4.
func threeFrames(t testing.TB) []byte {
	path := filepath.Join(t.TempDir(), "journal")
	l := open(t, path, raft.NewInmemStore())
	must(t, errors.Join(l.StoreLog(entry(1, 1, 9)), l.StoreLog(entry(2, 1, 9)), l.StoreLog(entry(3, 1, 5000))))
	file, err := os.ReadFile(path)
	must(t, err)
	return file
}

func TestATornWriteIsDroppedAndDamageIsRefused(t *testing.T) {
	flip := func(at int) func([]byte) []byte { return func(b []byte) []byte { b[at] ^= 0x40; return b } }
	zero := func(page int) func([]byte) []byte {
		return func(b []byte) []byte { clear(b[page*pageBytes:][:pageBytes]); return b }
	}
	for name, c := range map[string]struct {
		spoil   func([]byte) []byte
		last    uint64
		message string
		broken  bool
	}{
		"whole":                   {spoil: bytes.Clone, last: 3},
		"torn at the start":       {spoil: func(b []byte) []byte { copy(b[3*pageBytes:], b[9*pageBytes:][:sectorBytes]); return b }, last: 2},
		"zeroed at the start":     {spoil: zero(3), last: 2, broken: true},
		"torn at the end":         {spoil: zero(4), last: 2, broken: true},
		"a bit in the last entry": {spoil: flip(3*pageBytes + 20), last: 2, broken: true},
		"a bit in its salt":       {spoil: flip(3*pageBytes + 1), last: 2, broken: true},
		"a bit in its size":       {spoil: flip(3*pageBytes + 8), last: 2, broken: true},
		"two broken entries":      {spoil: func(b []byte) []byte { return flip(2*pageBytes + 20)(flip(3*pageBytes + 20)(b)) }, message: "damaged (the entries at byte 8192"},
		"a bit in an early entry": {spoil: flip(2*pageBytes + 20), message: "damaged (the entries at byte 8192"},
		"a lost page":             {spoil: zero(1), message: "damaged (the entries at byte 4096"},
		"a bit in the salt":       {spoil: flip(len(magic) + 2), message: "damaged (its header"},
		"no header":               {spoil: zero(0), message: "damaged (it does not begin"},
		"cut off":                 {spoil: func(b []byte) []byte { return b[:2*pageBytes] }, message: "damaged (it has 8192 bytes"},
		"a newer format":          {spoil: flip(len(magic)), message: "upgrade sgt"},
		"missing":                 {message: "damaged (it is missing"},
	} {
		path, store := filepath.Join(t.TempDir(), "journal"), raft.NewInmemStore()
		if c.spoil != nil {
			must(t, os.WriteFile(path, c.spoil(threeFrames(t)), 0o600))
		}
		broken := false
		l, err := Open(path, store, true, func() error { broken = true; return nil })
		if broken != c.broken {
			t.Errorf("%s: told of a broken write: %v", name, broken)
		}
		if err == nil {
			must(t, l.Close())
		}
		last, _ := store.LastIndex()
		if last != c.last || (err == nil) != (c.message == "") || err != nil && (!strings.Contains(err.Error(), c.message) || !strings.Contains(err.Error(), path)) {
			t.Errorf("%s: entries up to %d and %v; want %d and %q", name, last, err, c.last, c.message)
		}
	}
}

func TestNoDamageToTheLastWriteGoesUnnoticed(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	path := filepath.Join(t.TempDir(), "journal")
	l := open(t, path, raft.NewInmemStore())
	index := uint64(1)
	for ; index <= 9; index++ { // what follows lies over earlier frames
		must(t, l.StoreLog(entry(index, 1, 200_000)))
	}
	must(t, l.DeleteRange(1, 1))
	for _, size := range []int{9, 5000, 9} {
		must(t, errors.Join(l.StoreLog(entry(index, 1, size)), l.Attest(func(w *Witness) { w.Term++ })))
		index++
		file, err := os.ReadFile(path)
		must(t, err)
		frame := file[l.end-len(l.buffer) : l.end]
		wantBroken := func(how string) {
			if c, err := decode(file); err != nil || !c.broken || len(c.logs) != len(l.tail)-1 {
				t.Fatalf("%s of %d bytes: %d entries, broken is %v, %v", how, size, len(c.logs), c.broken, err)
			}
			copy(frame, l.buffer)
		}
		for at := range frameHead + 8 {
			frame[at] ^= 0xff
			wantBroken(fmt.Sprint("byte ", at))
		}
		for _, spoiled := range [][]byte{frame[:sectorBytes], frame} {
			for i := range spoiled {
				spoiled[i] = byte(rng.Uint32())
			}
			wantBroken("noise")
			clear(spoiled)
			wantBroken("zeros")
		}
	}
}

func TestAStoreThatHasLostEntriesIsNoticed(t *testing.T) {
	for name, size := range map[string]int{"moved": 9, "stored directly": maxFrameBytes} {
		path, store := filepath.Join(t.TempDir(), "journal"), raft.NewInmemStore()
		l := open(t, path, store)
		must(t, errors.Join(l.StoreLog(entry(1, 1, 9)), l.StoreLog(entry(2, 1, size))))
		if size < maxFrameBytes {
			must(t, l.Close())
		}
		must(t, store.DeleteRange(2, 2))
		if _, err := Open(path, store, true, nil); !errors.Is(err, ErrStoreIsShort) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// Any of the sectors of the last write may have reached the disk.
func TestALossOfPowerCostsOnlyTheWriteUnderWay(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	path := filepath.Join(t.TempDir(), "journal")
	l := open(t, path, raft.NewInmemStore())
	for index := uint64(1); index <= 80; index++ { // enough to write over earlier frames
		image, err := os.ReadFile(path)
		must(t, errors.Join(err, l.StoreLog(entry(index, 1, rng.IntN(80_000)))))
		if len(l.tail) == 0 { // the file was full, so it went to the store
			continue
		}
		whole, err := os.ReadFile(path)
		must(t, err)
		before, start := bytes.Clone(image), l.end-len(l.buffer)
		for at := pageBytes; at < l.end; at += sectorBytes {
			if rng.IntN(30) > 0 {
				copy(image[at:], whole[at:at+sectorBytes])
			}
		}
		c, err := decode(image)
		logs := c.logs
		if began := !bytes.Equal(image[start:][:sectorBytes], before[start:][:sectorBytes]); c.broken != (began && len(logs) < len(l.tail)) {
			t.Fatalf("write %d: broken is %v", index, c.broken)
		}
		if must(t, err); len(logs) < len(l.tail)-1 || len(logs) > 0 && !reflect.DeepEqual(logs, l.tail[:len(logs)]) {
			t.Fatalf("write %d: %d of %d entries are left, or they differ", index, len(logs), len(l.tail))
		}
	}
}

// The data folders of node/testdata were closed in order, so their journals are empty.
func TestFormat1StaysReadable(t *testing.T) {
	file := make([]byte, fileBytes)
	copy(file, "sgt journal\n\x01saltsalt\x00\x00\x00\x00\u00ff\x9b\xd2")
	copy(file[pageBytes:], "saltsalt\x00\x00\x00\x10\xa0\xc4L\xe0\n\x0e\b\a\x10\x02\x18\x01\"\x01d*\x01e0\x05")
	want := []*raft.Log{{Index: 7, Term: 2, Type: raft.LogNoop, Data: []byte("d"), Extensions: []byte("e"), AppendedAt: time.Unix(0, 5)}}
	if got, err := decode(file); err != nil || !reflect.DeepEqual(got, contents{logs: want}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	whole := threeFrames(f)
	f.Add(uint16(0), whole[:40], false)
	f.Add(uint16(2*pageBytes), whole[2*pageBytes:][:40], false)
	f.Add(uint16(5*pageBytes), whole[pageBytes:][:frameHead+18], true)
	f.Fuzz(func(t *testing.T, at uint16, patch []byte, sealed bool) {
		file := bytes.Clone(whole)
		n := copy(file[at:], patch)
		if sealed && n >= frameHead { // or no body would get past its checksum
			seal(file[at:][:n], salt(whole[len(magic)+1:]))
		}
		c, err := decode(file)
		logs := c.logs
		if err == nil && int(at) >= 5*pageBytes && (len(logs) < 3 || !reflect.DeepEqual(logs[2], entry(3, 1, 5000))) {
			t.Fatalf("a later page cost earlier entries: %v", logs)
		}
	})
}

func BenchmarkAppend(b *testing.B) {
	stores := map[string]raft.LogStore{"bbolt": openBolt(b, false), "journal": open(b, filepath.Join(b.TempDir(), "journal"), openBolt(b, false))}
	for name, store := range stores {
		b.Run(name, func(b *testing.B) {
			for index := uint64(1); b.Loop(); index++ {
				must(b, store.StoreLog(entry(index, 1, 1000)))
			}
		})
	}
}

func TestOpeningAgainNeedsNoFreeSpace(t *testing.T) {
	path, store := filepath.Join(t.TempDir(), "journal"), raft.NewInmemStore()
	before, err1 := open(t, path, store).file.Stat()
	after, err2 := open(t, path, store).file.Stat()
	if must(t, errors.Join(err1, err2)); !os.SameFile(before, after) {
		t.Error("it made a new file")
	}
}
