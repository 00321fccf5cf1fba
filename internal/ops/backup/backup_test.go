package backup

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/ops/longscan"
)

type pair struct{ key, value string }

// fixture is what testdata/version1.sgt holds. Never write that file again:
// every later version must still open it.
var fixture = []pair{{"\x00", "zero"}, {"empty", ""}, {"greeting", "héllo\n"}, {"\xff\xff", "\x00\xff"}}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func each(pairs []pair) iter.Seq2[client.KeyValue, error] {
	return func(yield func(client.KeyValue, error) bool) {
		for _, p := range pairs {
			if !yield(client.KeyValue{Key: []byte(p.key), Value: []byte(p.value)}, nil) {
				return
			}
		}
	}
}

func encode(t testing.TB, pairs []pair) []byte {
	var file bytes.Buffer
	_, err := Write(&file, time.Unix(1e9, 0), each(pairs), func(Summary) {})
	must(t, err)
	return file.Bytes()
}

func decode(file []byte) (pairs []pair, err error) {
	_, err = readBlocks(bytes.NewReader(file), func(keys []client.KeyValue, _ Summary) error {
		for _, kv := range keys {
			pairs = append(pairs, pair{string(kv.Key), string(kv.Value)})
		}
		return nil
	})
	return pairs, err
}

// blocks returns keys that fill a block each.
func blocks(n int) (pairs []pair) {
	for i := range n {
		pairs = append(pairs, pair{fmt.Sprint(i), strings.Repeat(fmt.Sprint(i), blockBytes)})
	}
	return pairs
}

func TestVersion1StillOpens(t *testing.T) {
	file, err := os.ReadFile("testdata/version1.sgt")
	must(t, err)
	if got, err := decode(file); err != nil || !slices.Equal(got, fixture) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRoundTrip(t *testing.T) {
	largest := []pair{{"a", strings.Repeat("v", blockBytes-6)}, {strings.Repeat("k", 16<<10), strings.Repeat("v", 1<<20)}}
	for i, want := range [][]pair{nil, fixture, blocks(3), largest} {
		if got, err := decode(encode(t, want)); err != nil || !slices.Equal(got, want) {
			t.Errorf("case %d: %d of %d keys, %v", i, len(got), len(want), err)
		}
	}
}

func TestEveryCutAndFlipIsRefused(t *testing.T) {
	file := encode(t, fixture)
	for at := range file {
		if _, err := decode(file[:at]); at > 0 && !errors.Is(err, errCutOff) || err == nil {
			t.Errorf("cut at %d: %v", at, err)
		}
		for bit := range 8 {
			flipped := bytes.Clone(file)
			flipped[at] ^= 1 << bit
			if _, err := decode(flipped); err == nil || errors.Is(err, errNewer) {
				t.Errorf("bit %d of byte %d: %v", bit, at, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	var newer bytes.Buffer
	(&writer{to: &newer}).section([]byte(magic), be32(version+1))
	const head, tail = 28, 16
	one, other := encode(t, blocks(2)), blocks(2)
	other[0].value = strings.Repeat("x", blockBytes)
	second := head + (len(one)-head-tail)/2
	for name, c := range map[string]struct {
		file []byte
		want error
	}{
		"empty":         {nil, errNotBackup},
		"text":          {[]byte("a\t1\n"), errNotBackup},
		"newer":         {newer.Bytes(), errNewer},
		"two in one":    {slices.Concat(one, one), errDamaged},
		"a lost block":  {slices.Concat(one[:head], one[second:]), errDamaged},
		"spliced":       {slices.Concat(encode(t, other)[:second], one[second:]), errDamaged},
		"a key twice":   {encode(t, []pair{{"a", ""}, {"a", ""}}), errDamaged},
		"an empty key":  {encode(t, []pair{{"", "v"}}), errDamaged},
		"a large value": {encode(t, []pair{{"a", strings.Repeat("v", 1<<20+1)}}), errDamaged},
	} {
		if _, err := decode(c.file); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

// FuzzRead tries its input as a file, and as a block with the right checksums.
func FuzzRead(f *testing.F) {
	f.Add(encode(f, fixture))
	f.Add([]byte("\x01a\x01b\x01b\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var wrapped bytes.Buffer
		w := &writer{to: &wrapped}
		w.section([]byte(magic), be32(version))
		w.section(be64(0))
		w.section(be32(uint32(len(data))), data)
		w.section(be32(0), be64(2))
		for _, file := range [][]byte{data, wrapped.Bytes()} {
			if pairs, err := decode(file); err == nil {
				if again, err := decode(encode(t, pairs)); err != nil || !slices.Equal(again, pairs) {
					t.Errorf("%q came back as %q, %v", pairs, again, err)
				}
			}
		}
	})
}

func TestReplace(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "backup"), filepath.Join(dir, "latest")
	must(t, os.WriteFile(path, []byte("old"), 0o644))
	must(t, os.Symlink(path, link))
	for _, c := range []struct {
		failure error
		want    string
	}{{errors.New("disk full"), "old"}, {nil, "new"}} {
		err := Replace(link, func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			must(t, err)
			return c.failure
		})
		got, _ := os.ReadFile(path)
		files, _ := os.ReadDir(dir)
		if !errors.Is(err, c.failure) || string(got) != c.want || len(files) != 2 {
			t.Errorf("got %v, %q and the files %v; want %+v", err, got, files, c)
		}
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestFailedScanLeavesNoWholeBackup(t *testing.T) {
	var file bytes.Buffer
	_, err := Write(&file, time.Now(), func(yield func(client.KeyValue, error) bool) {
		each(blocks(1))(yield)
		yield(client.KeyValue{}, client.ErrTooOld)
	}, func(Summary) {})
	if _, read := decode(file.Bytes()); !errors.Is(err, client.ErrTooOld) || !errors.Is(read, errCutOff) {
		t.Errorf("writing: %v; reading: %v", err, read)
	}
}

func TestInterruptedRestoreFromAPipeCanBeFinished(t *testing.T) {
	want := blocks(3)
	data := encode(t, want)
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	go func() {
		defer w.Close()
		_, _ = w.Write(data) // Verify would notice
	}()
	file, err := Verify(r, func(Summary, int64) error { return nil })
	must(t, err)
	defer file.Close()

	into := Target{DB: inprocess.Start(t, 1, 2).Dial(), Patience: time.Minute}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	if err := into.Restore(ctx, file, func(Summary) { interrupt() }); !errors.Is(err, ErrIncomplete) {
		t.Fatalf("interrupted: %v", err)
	}
	if err := into.Restore(t.Context(), file, func(Summary) {}); !errors.Is(err, ErrNotEmpty) || errors.Is(err, ErrIncomplete) {
		t.Fatalf("again, without force: %v", err)
	}
	into.Force = true
	must(t, into.Restore(t.Context(), file, func(Summary) {}))
	var again bytes.Buffer
	_, err = Write(&again, file.Taken, longscan.Snapshot(t.Context(), time.Minute, into.DB, client.Range{}), func(Summary) {})
	if must(t, err); !bytes.Equal(again.Bytes(), data) {
		t.Error("the cluster differs from the backup")
	}
}

func TestAGzippedBackupReadsLikeAPlainOne(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(encode(t, fixture))
	must(t, errors.Join(err, w.Close()))
	for _, size := range []int{packed.Len(), packed.Len() - 1, packed.Len() / 2, 2} {
		path := filepath.Join(t.TempDir(), "backup.gz")
		must(t, os.WriteFile(path, packed.Bytes()[:size], 0o600))
		from, err := os.Open(path)
		must(t, err)
		defer from.Close()
		f, err := Verify(from, func(Summary, int64) error { return nil })
		if (err == nil) != (size == packed.Len()) {
			t.Fatalf("%d of %d bytes: %v", size, packed.Len(), err)
		}
		if err == nil {
			defer f.Close()
			again, err := io.ReadAll(io.NewSectionReader(f.data, 0, f.Bytes))
			if must(t, err); !bytes.Equal(again, encode(t, fixture)) {
				t.Error("a restore would read other bytes")
			}
		}
	}
}
