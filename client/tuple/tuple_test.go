package tuple_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/client/tuple"
)

func pack(t testing.TB, parts ...any) []byte {
	t.Helper()
	key, err := tuple.Pack(parts...)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestEncoding(t *testing.T) {
	huge := new(big.Int).Lsh(big.NewInt(1), 64)
	for want, part := range map[string]any{
		"00": nil, "016100ff6200": []byte("a\x00b"), "02c3a900ff00": "é\x00",
		"0500ff05001501" + "00": []any{nil, []any{}, int64(1)},
		"14":                    int64(0), "15ff": int64(255), "160100": int64(256), "13fe": int64(-1), "12feff": int64(-256),
		"0c7fffffffffffffff": int64(math.MinInt64), "1cffffffffffffffff": uint64(math.MaxUint64),
		"1d09010000000000000000": huge, "0bf6feffffffffffffffff": new(big.Int).Neg(huge),
		"20bfc00000": float32(1.5), "214007ffffffffffff": -1.5, "26": false, "27": true,
		"30" + "07000000000000000000000000000000": [16]byte{7},
	} {
		key := pack(t, part)
		if got := hex.EncodeToString(key); got != want {
			t.Errorf("%#v packs as %s, want %s", part, got, want)
		}
		if got, err := tuple.Unpack(key); err != nil || !reflect.DeepEqual(got, []any{part}) {
			t.Errorf("%s unpacks as %#v, %v, want %#v", want, got, err, part)
		}
	}
	type (
		name string
		id   [16]byte
	)
	if got, want := pack(t, name("a"), uint8(7), -7, id{1}), pack(t, "a", int64(7), int64(-7), [16]byte{1}); !bytes.Equal(got, want) {
		t.Errorf("defined types pack as %x, want %x", got, want)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	loop := []any{nil}
	loop[0] = loop
	for cause, part := range map[string]any{
		"[]string cannot": []string{"a"}, "*big.Int cannot": (*big.Int)(nil), "UTF-8": "\xff", "deep": loop, "256 bytes": new(big.Int).Lsh(big.NewInt(1), 255*8),
	} {
		if _, err := tuple.Range("a", part); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %q in it", err, cause)
		}
	}
	for key, cause := range map[string]string{
		"\x02a": "middle", "\x16\x01": "middle", "\x05\x14": "middle", "\x1d": "middle", "\x02\xff\x00": "UTF-8", "user": "type 0x75", strings.Repeat("\x05", 200): "deep",
	} {
		if _, err := tuple.Unpack([]byte(key)); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%q: got %v, want %q in it", key, err, cause)
		}
	}
}

// randomTuple draws from few values, so that tuples often begin alike.
func randomTuple(r *rand.Rand, depth int) []any {
	text := func(letters ...string) (s string) {
		for range r.IntN(3) {
			s += letters[r.IntN(len(letters))]
		}
		return s
	}
	float := func() float64 {
		return []float64{math.Inf(-1), math.Inf(1), 0, r.NormFloat64(), math.Ldexp(r.NormFloat64(), r.IntN(200)-100)}[r.IntN(5)]
	}
	integer := func() any { // next to a change of length or of type
		n := new(big.Int).Lsh(big.NewInt(int64(r.IntN(3)-1)), []uint{0, 8, 16, 56, 63, 64, 72, 800}[r.IntN(8)])
		switch n.Add(n, big.NewInt(int64(r.IntN(3)-1))); {
		case n.IsInt64():
			return n.Int64()
		case n.IsUint64():
			return n.Uint64()
		}
		return n
	}
	kinds := []func() any{
		func() any { return nil },
		func() any { return []byte(text("\x00", "\x01", "\xff")) },
		func() any { return text("\x00", "a", "é", "\U0001F600") },
		integer, integer,
		func() any { return float32(float()) },
		func() any { return float() },
		func() any { return r.IntN(2) == 0 },
		func() any { return [16]byte{15: byte(r.IntN(2))} },
		func() any { return randomTuple(r, depth+1) },
	}
	parts := []any{}
	for range r.IntN(4 - depth) {
		parts = append(parts, kinds[r.IntN(len(kinds))]())
	}
	return parts
}

// compare is the order that the package promises, without its encoding.
func compare(a, b any) int {
	rank := func(part any) int {
		return map[string]int{"[]uint8": 1, "string": 2, "[]interface {}": 3, "int64": 4, "uint64": 4, "*big.Int": 4, "float32": 5, "float64": 6, "bool": 7, "[16]uint8": 8}[fmt.Sprintf("%T", part)]
	}
	if order := cmp.Compare(rank(a), rank(b)); order != 0 {
		return order
	}
	switch a := a.(type) {
	case []any:
		other, _ := b.([]any)
		return slices.CompareFunc(a, other, compare)
	case int64, uint64, *big.Int:
		x, _ := new(big.Int).SetString(fmt.Sprint(a), 10)
		y, _ := new(big.Int).SetString(fmt.Sprint(b), 10)
		return x.Cmp(y)
	case float32, float64:
		return cmp.Compare(reflect.ValueOf(a).Float(), reflect.ValueOf(b).Float())
	case bool:
		return strings.Compare(fmt.Sprint(a), fmt.Sprint(b))
	}
	return strings.Compare(fmt.Sprintf("%s", a), fmt.Sprintf("%s", b))
}

func TestKeysSortAsTheirTuples(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 10_000 {
		a, b := randomTuple(r, 0), randomTuple(r, 0)
		b = slices.Concat(a[:r.IntN(len(a)+1)], b)
		key := pack(t, b...)
		if got, want := bytes.Compare(pack(t, a...), key), compare(a, b); got != want {
			t.Fatalf("the keys of %#v and %#v compare as %d, want %d", a, b, got, want)
		}
		if got, err := tuple.Unpack(key); err != nil || compare(got, b) != 0 {
			t.Fatalf("%#v comes back as %#v, %v", b, got, err)
		}
		keys, err := tuple.Range(a...)
		inside := bytes.Compare(keys.Start, key) <= 0 && bytes.Compare(key, keys.End) < 0
		if err != nil || inside != (len(b) > len(a) && compare(a, b[:len(a)]) == 0) {
			t.Fatalf("%#v is in the range of %#v: %v, %v", b, a, inside, err)
		}
	}
}

// python writes a part as an expression.
func python(part any) string {
	switch part := part.(type) {
	case nil:
		return "None"
	case []byte:
		return fmt.Sprintf("bytes.fromhex('%x')", part)
	case string:
		return fmt.Sprintf("%+q", part)
	case float32:
		return fmt.Sprintf("Float32('%v')", float64(part))
	case float64:
		return fmt.Sprintf("float('%v')", part)
	case [16]byte:
		return fmt.Sprintf("UUID('%x')", part)
	case []any:
		items := ""
		for _, item := range part {
			items += python(item) + ","
		}
		return "(" + items + ")"
	}
	return fmt.Sprint(part)
}

func TestPythonAgrees(t *testing.T) {
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("it needs python3")
	}
	var cases, want strings.Builder
	r := rand.New(rand.NewPCG(3, 4))
	for range 2000 {
		parts := randomTuple(r, 0)
		keys, _ := tuple.Range(parts...)
		fmt.Fprintln(&cases, python(parts))
		fmt.Fprintf(&want, "%x %x %x True\n", pack(t, parts...), keys.Start, keys.End)
	}
	cmd := exec.CommandContext(t.Context(), "python3", "-B", "-c", `
import sys
from uuid import UUID
from sgt.tuple import Float32, pack, range, unpack
true, false = True, False
for parts in map(eval, sys.stdin):
    key = pack(*parts)
    print(key.hex(), *(bound.hex() for bound in range(*parts)), unpack(key) == parts and pack(*unpack(key)) == key)`)
	cmd.Env, cmd.Stdin, cmd.Stderr = append(os.Environ(), "PYTHONPATH=../../clients/python/src"), strings.NewReader(cases.String()), t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	got, tuples := strings.Split(string(out), "\n"), strings.Split(cases.String(), "\n")
	for i, line := range strings.Split(want.String(), "\n") {
		if got[i] != line {
			t.Fatalf("%s: Python has %s, Go %s", tuples[i], got[i], line)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	r := rand.New(rand.NewPCG(5, 6))
	for range 20 {
		f.Add(pack(f, randomTuple(r, 0)...))
	}
	f.Fuzz(func(t *testing.T, key []byte) {
		parts, err := tuple.Unpack(key)
		if err != nil {
			return
		}
		// Only an integer with needless bytes packs differently, and then shorter.
		again := pack(t, parts...)
		if len(again) >= len(key) && !bytes.Equal(again, key) {
			t.Errorf("%x unpacks as %#v, which packs as %x", key, parts, again)
		}
	})
}
