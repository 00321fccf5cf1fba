package notation

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/iotest"
)

// FuzzRecords requires that valid JSON is read, a byte at a time too, and that
// strings mean what they do to the standard library.
func FuzzRecords(f *testing.F) {
	for _, seed := range []string{`"a\n\u00e9\\"`, `[1,-2.5e3,null,{"b":[true]}]`, `[1 2]`, `#{\( #_a}`, `"`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		var got string
		err := Records(iotest.OneByteReader(strings.NewReader(`{"k":`+value+"}")), func(v *Value) error {
			for _, field := range v.Fields() {
				got = strings.ToValidUTF8(string(field.Text), "\ufffd")
			}
			return nil
		})
		if err != nil && json.Valid([]byte(value)) && len(value) < maxDepth {
			t.Fatalf("%q: %v", value, err)
		}
		var want string
		if json.Unmarshal([]byte(value), &want) == nil && want != "" && !strings.Contains(want, "\ufffd") && got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
		_ = Records(strings.NewReader("{:k "+value+"}"), func(*Value) error { return nil }) // must not panic
	})
}
