package httpapi

import (
	"bytes"
	"github.com/sgtdb/sgt/internal/budget"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzBodies(f *testing.F) {
	for _, seed := range []string{
		`{"put":{"YQ==":"","Yg==":"Yw=="},"delete":["Yw=="]}`, `{"keys":["a",null]}`, `{"limit":1e99}`,
		`{"put":{"\ud800":1}}`, "\xff\xfe{\x00}\x00", `{"start":"a","reverse":true}`, `null`,
		`{"if":{"a":null},"put":{"a":""},"ttl":{"a":1e-9},"add":{"b":"-1"},"delete_range":[{"prefix":"a","limit":1}]}`,
	} {
		f.Add([]byte(seed), false)
		f.Add([]byte(seed), true)
	}
	f.Fuzz(func(t *testing.T, body []byte, base64 bool) {
		memory := &account{lease: budget.NewRoom(1 << 30).Open(), largest: 1 << 30}
		_, beginErr := parse[beginRequest](body, memory)
		request, updateErr := parse[updateRequest](body, memory)
		_, ifErr := request.expectations(encoding(base64))
		set, commitErr := request.decode(encoding(base64), memory)
		writes := set.writes
		_, getErr := parse[getRequest](body, memory)
		_, scanErr := parse[scanRequest](body, memory)
		for _, err := range []error{beginErr, updateErr, ifErr, commitErr, getErr, scanErr} {
			if err != nil && problemOf(err).status/100 != 4 {
				t.Errorf("%v is not the caller's error", err)
			}
		}
		for i, w := range writes {
			if i > 0 && bytes.Compare(writes[i-1].key, w.key) >= 0 || !base64 && (!utf8.Valid(w.key) || !utf8.Valid(w.value)) {
				t.Errorf("write %d of %+v is out of order, or is not text", i, writes)
			}
		}
	})
}

func FuzzTags(f *testing.F) {
	for _, seed := range []string{`*`, `"a,b", W/"",,`, `"a" "b"`, "\"\xff\""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, field string) {
		list, err := parseTags("If-Match", []string{field})
		if tags := len(list.strong) + len(list.weak); err == nil && 2*tags != strings.Count(field, `"`) {
			t.Errorf("%q was read as %+v", field, list)
		}
	})
}

func FuzzQuery(f *testing.F) {
	for _, seed := range []string{"ttl=1.5&encoding=base64", "ttl=1e-300", "ttl=NaN", "a;b", "%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		query, _, _ := parseQuery(raw, []string{"ttl"})
		for name := range query {
			if !slices.Contains([]string{"ttl", "encoding"}, name) {
				t.Errorf("%q has let %q through", raw, name)
			}
		}
		if ttl, err := parseTTL(query.Get("ttl")); err == nil && ttl <= 0 {
			t.Errorf("%q gives a ttl of %v", raw, ttl)
		}
	})
}
