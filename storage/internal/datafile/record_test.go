package datafile

import (
	"bytes"
	"math"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/disk"
)

func FuzzRecord(f *testing.F) {
	f.Add([]byte("k"), record{key: []byte("k"), body: Version{Seq: 9, Value: []byte("v")}.encode()}.seal())
	f.Add([]byte("k"), record{key: []byte("other"), link: 1}.seal())
	f.Fuzz(func(t *testing.T, key, sealed []byte) {
		for _, decode := range []func() Version{
			func() Version { r, _ := tryUnseal(key, sealed); return decodeVersion(r.body) },
			func() Version { return unseal1(key, sealed) },
			func() Version { return decodeVersion(sealed) },
		} {
			var v Version
			if err := disk.Guard("", func() error { v = decode(); v.Size(); return nil }); err != nil {
				if !strings.Contains(err.Error(), "a record") {
					t.Fatal(err)
				}
			} else if again := decodeVersion(v.encode()); again.Seq != v.Seq || again.large != v.large || !bytes.Equal(again.Value, v.Value) {
				t.Fatalf("%+v came back as %+v", v, again)
			}
		}
	})
}

func FuzzHistoryKey(f *testing.F) {
	f.Add([]byte("a"), []byte("a\x00"))
	f.Add([]byte("12345678"), []byte("12345678\x00"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		x, y := historyKey(1, a, math.MaxUint64), historyKey(1, b, 0)
		if !bytes.Equal(keyOf(x), a) || (bytes.Compare(x, y) < 0) != (bytes.Compare(a, b) < 0) {
			t.Fatalf("%q and %q are filed under %q and %q", a, b, x, y)
		}
	})
}
