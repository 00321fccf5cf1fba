package dashboard

import "testing"

func TestShowKey(t *testing.T) {
	for key, want := range map[string]string{
		"a/b c": "a/b c", "é<b>": "é<b>", "a ": `"a "`, "\xff\n": `"\xff\n"`, `"a "`: `"\"a \""`, "\u202eab": `"\u202eab"`,
		"a\u3164": `"a\u3164"`, "a\u00a0": `"a\u00a0"`, `a\u00a0`: `"a\\u00a0"`,
	} {
		if got := showKey([]byte(key)); got != want {
			t.Errorf("%q shows as %s, want %s", key, got, want)
		}
	}
}

func TestTrustsOnlyCoordinators(t *testing.T) {
	d := &Dashboard{scheme: "http://"}
	for origin, want := range map[string]bool{
		"http://127.0.0.1:7450": true, "http://localhost:7450": true, "http://db.internal:7450": true,
		"": false, "null": false, "http://localhost:7460": false, "https://127.0.0.1:7450": false, "http://db.internal.other.test:7450": false,
	} {
		if got := d.trusts(origin, []string{"http://127.0.0.1:7450", "http://db.internal:7450"}); got != want {
			t.Errorf("trust in %q is %v", origin, got)
		}
	}
}
