package main

import (
	"encoding/json"
	"testing"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/text"
)

func FuzzJSONLine(f *testing.F) {
	for _, seed := range []string{"", "007", "é\"\\\n\r\t", "\x00\x1b[2J\x7f\u009b\u202e\U000e0001", "\xff"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		var back struct {
			Key, Value string
			Binary     []byte `json:"value_base64"`
		}
		line := jsonLine(client.Entry{Modified: 7, Key: []byte("k"), Value: value})
		err := json.Unmarshal([]byte(line), &back)
		if err != nil || back.Key != "k" || back.Value+string(back.Binary) != string(value) || text.Printable(line) != line {
			t.Errorf("%q is shown as %q, and read back as %+v, %v", value, line, back, err)
		}
	})
}
