package httpapi

import (
	"bytes"
	"testing"
	"unicode/utf8"
)

func FuzzBodies(f *testing.F) {
	for _, seed := range []string{
		`{"put":{"YQ==":"","Yg==":"Yw=="},"delete":["Yw=="]}`, `{"keys":["a",null]}`, `{"limit":1e99}`,
		`{"put":{"\ud800":1}}`, "\xff\xfe{\x00}\x00", `{"start":"a","reverse":true}`, `null`,
	} {
		f.Add([]byte(seed), false)
		f.Add([]byte(seed), true)
	}
	f.Fuzz(func(t *testing.T, body []byte, base64 bool) {
		memory := &account{budget: &budget{limit: 1 << 30}}
		_, beginErr := parse[beginRequest](body, memory)
		writes, commitErr := parseCommit(body, encoding(base64), memory)
		_, getErr := parse[getRequest](body, memory)
		_, scanErr := parse[scanRequest](body, memory)
		for _, err := range []error{beginErr, commitErr, getErr, scanErr} {
			if err != nil && problemOf(err).status/100 != 4 {
				t.Errorf("%v is not the caller's error", err)
			}
		}
		for i, w := range writes {
			if i > 0 && bytes.Compare(writes[i-1].Key, w.Key) >= 0 || !base64 && (!utf8.Valid(w.Key) || !utf8.Valid(w.Value)) {
				t.Errorf("write %d of %+v is out of order, or is not text", i, writes)
			}
		}
	})
}
