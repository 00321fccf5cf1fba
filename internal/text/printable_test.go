package text

import (
	"strconv"
	"strings"
	"testing"
)

// Whatever the bytes, a terminal gets only printable text, from which they can be told again.
func FuzzData(f *testing.F) {
	for _, seed := range []string{"", "grüß 世界", "\x1b[2J", "a\nb", `a\nb`, `"`, "\xff\x00", "\u202e\u009b\ufffd"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text := PrintableData(data)
		if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Errorf("%q is not printable", text)
		}
		if back, err := strconv.Unquote(`"` + strings.ReplaceAll(text, `"`, `\"`) + `"`); err != nil || back != string(data) {
			t.Errorf("%q is shown as %s, which reads as %q, %v", data, text, back, err)
		}
	})
}
