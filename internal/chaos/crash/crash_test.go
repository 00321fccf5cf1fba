package crash

import "testing"

func TestCause(t *testing.T) {
	for log, want := range map[string]string{
		"started\npanic: no way\n\ngoroutine 1\n":   "panic: no way",
		"fatal error: out of memory":                "fatal error: out of memory",
		"=====\nWARNING: DATA RACE\npanic: later\n": "WARNING: DATA RACE",
		"wrote the key \"panic: no\"\n":             "",
	} {
		if got := Cause(log); got != want {
			t.Errorf("%q: got %q, want %q", log, got, want)
		}
	}
}
